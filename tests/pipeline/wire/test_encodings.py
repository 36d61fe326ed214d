"""What the sweep does not see of `source` and `h264`: their costs, bounds and distrust."""

import json
import os
import random
import socket
import threading
import time
from contextlib import suppress
from itertools import takewhile
from pathlib import Path

import av
import pytest
import zmq

from pipeline import ConfigError, Pipeline, PipelineError, Subscriber
from pipeline.core.coded import UnitLog
from pipeline.media.codec import Codec
from pipeline.media.encode import VideoEncoder
from pipeline.wire.subscribe.finishing import Finisher
from scaler import Scaler
from tests.pipeline.support import checksums, collect, difference, encode, pixels, until, write_clip
from tests.pipeline.wire.support import beside, config, end, impostor, plain, take
from tests.support import media


def calls_of(monkeypatch, kind, name):
    calls, method = [], getattr(kind, name)
    monkeypatch.setattr(kind, name, lambda *a, **k: calls.append(1) or method(*a, **k))
    return calls


def sent(source, endpoint, **output):
    """The frames' messages, as a plain client gets them."""
    messages = []
    with Pipeline(config(source, endpoint, **output)) as job:
        with plain(zmq.SUB, subscribe=b"") as client:
            client.connect(endpoint)
            while json.loads((parts := client.recv_multipart())[1])["type"] == "frame":
                messages.append(parts)
        job.wait()
    return messages


def received(messages, endpoint, frames=None, **options):
    """Returns what a subscriber makes of them, and the subscriber."""
    found, run = [], json.loads(messages[0][1])["run"]
    last = end(frames or len(messages))
    last[1] = json.dumps(json.loads(last[1]) | {"run": run}).encode()
    with Subscriber(endpoint, timeout=30, **options) as subscriber, impostor(endpoint) as publisher:
        for parts in (*messages, last):
            publisher.send_multipart(parts)
        while True:
            with suppress(PipelineError):
                if not (message := subscriber.receive()):
                    return found, subscriber
                found.append(message)


@pytest.fixture
def clip():
    return {"path": str(encode("in.mp4", "-g", 10, "-bf", 2, frames=40))}


def test_a_publisher_of_packets_decodes_one_picture_and_scales_none(clip, tcp, monkeypatch):
    decoded, scaled = calls_of(monkeypatch, Codec, "decode"), calls_of(monkeypatch, Scaler, "scale")
    messages = sent(clip, tcp, encoding="source", scale={"size": "1080p"})
    assert (len(messages), len(scaled)) == (40, 0)
    assert len(decoded) <= 3  # as many as are reordered
    assert sum(len(payload) - 32 for *_, payload in messages) <= Path("in.mp4").stat().st_size


@pytest.mark.parametrize(
    ("size", "encoding", "length"), [("64x48", "source", 32 * 24), ("16x12", "raw", 16 * 12)]
)
def test_planes_go_on_the_side_with_fewer_bytes(size, encoding, length, tcp):
    write_clip(Path("in.y4m"))
    messages = sent("in.y4m", tcp, encoding="source", scale={"size": size})
    assert {(json.loads(h)["encoding"], len(p)) for _, h, p in messages} == {
        (encoding, length * 3 // 2)
    }


@pytest.mark.parametrize("encoding", ["source", "h264"])
@pytest.mark.parametrize("lost", [3, 9, 10, 17, 38])
def test_a_lost_message_costs_frames_up_to_a_keyframe_and_spoils_none(encoding, lost, clip, tcp):
    options = {"options": {"g": "10"}} if encoding == "h264" else {}
    messages = sent(clip, tcp, encoding=encoding, **options)
    whole, _ = received(messages, beside(tcp))
    found, subscriber = received(messages[:lost] + messages[lost + 1 :], beside(tcp), frames=40)
    assert checksums(found) == checksums(whole[message.seq] for message in found)
    assert 40 - 13 <= len(found) < 40
    assert (subscriber.missed, subscriber.damaged) == (40 - len(found), 0)


def test_outputs_that_want_the_same_share_an_encoder(clip, tcp, monkeypatch):
    encoded = calls_of(monkeypatch, VideoEncoder, "encode")
    outputs = [{"zmq": tcp, "topic": topic, "encoding": "h264"} for topic in "abc"]
    outputs[2]["options"] = {"crf": "30"}
    with Pipeline({"source": clip, "outputs": outputs}), Subscriber(tcp, timeout=30) as subscriber:
        found = list(subscriber)
    a, b, c = ([m.frame for m in found if m.topic == topic] for topic in "abc")
    assert len(encoded) == 80 + 1  # and a trial of the options
    assert checksums(a) == checksums(b) != checksums(c)
    assert max(difference(own, m.frame) for own, m in zip(a, collect(clip), strict=True)) < 6


def test_what_is_kept_of_one_group_is_bounded(tcp, monkeypatch):
    monkeypatch.setattr("pipeline.media.passing.MOST_KEPT_BYTES", 5000)
    clip = encode(
        "in.mp4", "-vf", "noise=alls=20:allf=t", "-g", 999, "-sc_threshold", 0, frames=100
    )
    kept, describe = [], UnitLog.coded

    def note(*arguments):
        coded = describe(*arguments)
        kept.append(sum(unit.size for unit in coded.units))
        return coded

    monkeypatch.setattr(UnitLog, "coded", note)
    with (
        Pipeline(config(str(clip), tcp, encoding="source")),
        Subscriber(tcp, timeout=30, max_bytes=5000) as subscriber,
    ):
        assert checksums(subscriber) == checksums(collect(clip))
    assert len(kept) == 200
    assert max(kept) < 7000 < clip.stat().st_size / 2


@pytest.mark.parametrize(
    "change",
    [
        {"codec": "gif"},
        {"codec": "h264_v4l2m2m"},
        {"format": "object"},
        {"header": "AAAA" * 3000},
    ],
    ids=str,
)
def test_a_header_opens_only_a_listed_codec(change, clip, tcp):
    messages = sent(clip, tcp, encoding="source")[:5]
    header = json.loads(messages[0][1])
    messages[0][1] = json.dumps(header | {"video": header["video"] | change}).encode()
    found, subscriber = received(messages, beside(tcp))
    assert (found, subscriber.damaged > 0) == ([], True)


@pytest.mark.parametrize("encoding", ["source", "h264"])
def test_packets_that_belie_their_header_stay_within_max_bytes(encoding, tcp):
    large = str(encode("large.mp4", size="1280x720", frames=2))
    messages = sent(large, tcp, encoding=encoding)
    for parts in messages:
        parts[1] = parts[1].replace(b"1280", b"64").replace(b"720", b"48")
    found, subscriber = received(messages, beside(tcp), max_bytes=300_000)
    assert (found, subscriber.damaged) == ([], 2)


@pytest.mark.parametrize("kind", ["packets", "planes", "h264"])
def test_no_change_to_a_header_raises_anything_but_an_error_of_ours(kind, clip, tcp):
    write_clip(Path("in.y4m"))
    source = "in.y4m" if kind == "planes" else clip
    encoding = "h264" if kind == "h264" else "source"
    first = sent(source, tcp, encoding=encoding, scale={"size": "96x80", "fit": "contain"})[0]
    values = [None, True, -1, 0, 1, 3, 16384, 2**62, 1e300, "", "rgb24", "cover", [], {}, [0, 0]]
    draw, messages = random.Random(kind), []
    for seq in range(400):
        header = json.loads(first[1]) | {"seq": seq}
        header.get("packets", {})["series"] = seq
        holder, key = (
            header,
            draw.choice(sorted(header.keys() & {"video", "recipe", "packets", "width", "format"})),
        )
        while isinstance(inner := holder[key], dict | list) and inner and draw.random() < 0.9:
            holder, key = (
                inner,
                draw.choice(list(inner) if isinstance(inner, dict) else range(len(inner))),
            )
        holder[key] = draw.choice(values)
        messages.append([first[0], json.dumps(header).encode(), first[2]])
    found, subscriber = received(messages, beside(tcp), max_bytes=100_000)
    assert subscriber.damaged > 100
    assert 10 < len(found) < 300
    assert max(len(message.frame.data) for message in found) <= 100_000


@pytest.mark.parametrize("encoding", ["raw", "shm", "source", "h264", "jpeg"])
def test_a_subscriber_scales_and_thins_any_encoding_for_itself(encoding, clip, tcp):
    published = config(
        clip, tcp, encoding=encoding, scale={"crop": [16, 8, 40, 32], "size": "80x64"}
    )
    results = []
    for options in (
        {},
        {"scale": {"size": "40x40", "fit": "contain", "format": "bgr24"}, "max_fps": 5},
    ):
        with Pipeline(published), Subscriber(tcp, timeout=30, **options) as subscriber:
            results.append(list(subscriber))
    for whole, message in zip(results[0][::5], results[1], strict=True):
        scaler = Scaler((80, 64), (40, 40), whole.frame.format, fit="contain", out_format="bgr24")
        assert (message.seq, message.missed) == (whole.seq, 0)
        assert pixels([message]) == pixels([scaler.scale(whole.frame)])
        assert message.geometry.to_source(20, 20) == pytest.approx((36, 24))


def test_a_subscriber_decodes_only_the_groups_that_it_takes_from(clip, tcp, monkeypatch):
    messages = sent(clip, tcp, encoding="source")
    decoded = calls_of(monkeypatch, Finisher, "decode")
    found, _ = received(messages, beside(tcp), max_fps=1.25)
    assert ([message.seq for message in found], len(decoded)) == ([0, 20], 2)


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"scale": {"sise": 1}}, ConfigError),
        ({"scale": {"format": "gray"}, "format": "gray"}, ValueError),
        ({"max_fps": 0}, ValueError),
        ({"max_fps": float("nan")}, ValueError),
    ],
)
def test_bad_options_of_a_subscriber(options, error, tcp):
    with pytest.raises(error, match=r"sise|format|max_fps"):
        Subscriber(tcp, **options)


def test_a_scale_that_does_not_suit_the_frame_is_an_error_and_no_loss(tcp):
    with (
        Pipeline(config({"pattern": "bars", "size": "32x24", "frames": 3}, tcp)),
        Subscriber(tcp, timeout=30, scale={"crop": [0, 0, 64, 64]}) as subscriber,
    ):
        with pytest.raises(ConfigError, match="crop"):
            next(subscriber)
        assert subscriber.missed == 0


def test_a_camera_that_nobody_listens_to_is_joined_at_once(tcp):
    clip = encode("in.mp4", "-g", 999, "-bf", 0, frames=500)
    expected = checksums(collect(clip))
    outputs = [
        {"zmq": tcp, "encoding": "source"},
        {"file": os.devnull, "container": "ts", "codec": "copy"},
    ]
    with Pipeline({"source": {"path": str(clip), "live": True}, "outputs": outputs}) as running:
        until(lambda: running.summary().frames > 10)
        with Subscriber(tcp, timeout=30) as subscriber:
            found = take(subscriber, 5)
    assert 10 <= found[0].seq < 400
    assert checksums(found) == [expected[message.seq] for message in found]


def through_source(source, endpoint, **output):
    with (
        Pipeline(config(source, endpoint, encoding="source", **output)) as job,
        Subscriber(endpoint, timeout=30) as subscriber,
    ):
        messages = list(subscriber)
        assert job.wait(30)
    return messages, subscriber


@pytest.mark.parametrize(
    "name",
    [
        "containers/resolution_change_vp9.ivf",
        "../faults/media/phone_hlg.mov",
        "../faults/media/starts_between_keyframes.ts",
    ],
)
def test_real_videos_whose_timestamps_mislead(name, tcp):
    source, scale = {"path": str(media(name)), "frames": 150}, {"size": "64x36"}
    found, expected = through_source(source, tcp, scale=scale)[0], collect(source, **scale)
    assert checksums(found) == checksums(expected)
    assert [m.pts for m in found] == [m.pts for m in expected]


def test_a_packet_that_gives_no_picture_is_counted_and_ends_no_job(tcp):
    clip = encode("in.mp4", "-g", 10, "-bf", 0, frames=30)
    with av.open(clip) as container:
        place, size = [(p.pos, p.size) for p in container.demux()][19]
    data = clip.read_bytes()
    clip.write_bytes(data[:place] + bytes(size) + data[place + size :])
    found, subscriber = through_source(str(clip), tcp)
    assert checksums(found) == checksums(collect(clip))
    assert (len(found), subscriber.damaged, subscriber.missed) == (29, 1, 0)


def test_a_camera_that_turns_interlaced(tcp):
    fields = ("-vf", "setfield=tff", "-flags", "+ilme+ildct")
    parts = [
        encode(f"{n}.h264", "-g", 5, "-bf", 0, *more, frames=15)
        for n, more in enumerate(((), fields))
    ]
    Path("in.h264").write_bytes(b"".join(part.read_bytes() for part in parts))

    def film(link):
        with suppress(OSError):
            for unit in (Path("in.h264").read_bytes() * 2).split(b"\0\0\1")[1:]:
                link.sendall(b"\0\0\1" + unit)
                time.sleep(0.02)

    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"tcp://127.0.0.1:{server.getsockname()[1]}"
        published = config(url, tcp, encoding="source", delivery="lossless")
        with (
            Pipeline(published),
            Subscriber(tcp, timeout=30) as subscriber,
            server.accept()[0] as link,
        ):
            threading.Thread(target=film, args=(link,)).start()
            found = list(takewhile(lambda message: message.seq < 29, subscriber))
    expected = checksums(collect("in.h264"))
    assert checksums(found) == [expected[message.seq] for message in found]
    assert subscriber.damaged == 0 < sum(message.seq > 15 for message in found)


def test_a_reload_that_adds_it_keeps_a_loops_timeline(tcp):
    source, got = {"path": str(encode("in.mp4", frames=10)), "live": True, "loop": True}, []
    outputs = [{"callback": got.append}, {"zmq": tcp, "encoding": "source"}]
    with Pipeline({"source": source, "outputs": outputs[0]}) as running:
        until(lambda: len(got) > 3)
        running.reload({"source": source, "outputs": outputs})
        until(lambda: len(got) > 35)
    assert [m.pts for m in got] == sorted({m.pts for m in got})


@pytest.mark.parametrize("options", [{"tune": "film"}, {"bf": 2}])
def test_options_that_hold_frames_back_are_refused_at_once(options, tcp):
    with pytest.raises(ConfigError, match="holds frames back"):
        Pipeline(config({"pattern": "bars"}, tcp, encoding="h264", options=options)).start()
