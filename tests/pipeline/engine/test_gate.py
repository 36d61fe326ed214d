"""A live source's decoder does only the work that an output takes, and that changes no frame."""

import random
import time

import av
import pytest

import pipeline
from pipeline import Pipeline, Subscriber
from pipeline.daemon.pictures import thumbnail
from pipeline.media.codec import Codec
from tests.pipeline.sources.test_joined import FPS, write_part
from tests.pipeline.support import checksums, collect, until
from tests.pipeline.sweep import film
from tests.pipeline.sweep.virtual_time import VirtualTime

COUNT = 300


@pytest.fixture
def decoded(monkeypatch):
    """The packets that reach a decoder."""
    packets, decode = [], Codec.decode
    monkeypatch.setattr(Codec, "decode", lambda self, p: packets.append(p) or decode(self, p))
    return packets


def play_live(outputs):
    with VirtualTime().governing():
        source = {"path": "in.mp4", "live": True, "max_backoff": 1000}
        with Pipeline({"source": source, "outputs": outputs}) as running:
            time.sleep(COUNT / FPS + 0.01)
    return running.summary().streams["main"]


@pytest.mark.parametrize("seed", range(16))
def test_each_output_gets_what_it_would_from_the_file(seed, decoded):
    dice = random.Random(seed)
    write_part("in.mp4", range(COUNT), reorders=dice.random() < 0.4)
    rates = [
        {"max_fps": dice.choice([0.1, 0.13, 0.3, 0.7]), "keyframes_only": dice.random() < 0.4}
        for _ in range(dice.randint(1, 2))
    ]
    live, filed = [[] for _ in rates], [[] for _ in rates]
    stream = play_live(
        [own | {"callback": got.append} for own, got in zip(rates, live, strict=True)]
    )
    assert len(decoded) < 0.6 * COUNT
    outputs = [own | {"callback": got.append} for own, got in zip(rates, filed, strict=True)]
    pipeline.run({"source": "in.mp4", "outputs": outputs})
    for got, expected, output in zip(live, filed, stream.outputs.values(), strict=True):
        assert [(m.seq, m.pts) for m in got] == [(m.seq, m.pts) for m in expected]
        assert checksums(got) == checksums(expected)
        assert (output.frames + output.skipped, output.dropped) == (stream.frames, {})
    assert stream.frames + stream.undecoded == COUNT


def test_a_snapshot_of_keyframes_decodes_nothing_else(decoded):
    write_part("in.mp4", range(COUNT))
    play_live({"file": "now.png", "max_fps": 0.1, "keyframes_only": True})
    assert [packet.is_keyframe for packet in decoded] == [True] * 3


@pytest.mark.parametrize("keys", [{}, {"max_fps": 0.7}, {"fps": 4}])
@pytest.mark.parametrize("window", [{}, {"start": 0.7, "end": 4.2}])
def test_keyframes_for_one_output_are_the_sources_and_cost_the_others_nothing(keys, window):
    write_part("in.mp4", range(60), reorders=True)
    own, sources, rest, source = [], [], [], {"path": "in.mp4", **window}
    outputs = [{"callback": own.append, "keyframes_only": True, **keys}, {"callback": rest.append}]
    pipeline.run({"source": source, "outputs": outputs})
    only = source | {"keyframes_only": True}
    pipeline.run({"source": only, "outputs": {"callback": sources.append, **keys}})
    # At a constant rate, the last keyframe stays on show for as long as the other outputs last.
    assert checksums(own[: len(sources)] if "fps" in keys else own) == checksums(sources)
    assert checksums(rest) == checksums(collect(source))


def test_a_publisher_decodes_only_while_somebody_subscribes(decoded, tcp):
    def published():
        return running.summary().streams["main"].outputs[tcp].frames

    write_part("in.mp4", range(COUNT))
    with Pipeline({"source": {"path": "in.mp4", "live": True}, "outputs": {"zmq": tcp}}) as running:
        until(lambda: published() >= 15)
        assert len(decoded) <= 10
        assert thumbnail(running._streams["main"])
        with Subscriber(tcp, timeout=30) as subscriber:
            messages = [next(subscriber) for _ in range(7)]
    numbers = [
        film.number_of(av.VideoFrame.from_ndarray(m.frame.planes[0], "gray")) for m in messages
    ]
    assert numbers == [m.seq for m in messages] == [*range(numbers[0], numbers[0] + 7)]
    assert numbers[0] >= 15
    assert subscriber.missed == 0
