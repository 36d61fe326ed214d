"""Which packets a copy and the audio get of `start`, `end` and `frames`."""

import math
import random

import pytest

from pipeline.core.info import SourceInfo, Track
from pipeline.core.packet import Packet
from pipeline.core.plan import Demand
from pipeline.steps.trim import Trim

INFO = SourceInfo(tracks=(Track("video", "h264"), Track("audio", "aac"), Track("subtitle", "ass")))
GROUP = [0, 3, 1, 2]  # the order of decoding of I B B P, at ten frames a second


def video(count=20, offset=0.0):
    numbers = [at + n for at in range(0, count, 4) for n in GROUP]
    return [
        Packet(n, 0, INFO, 0.1, offset + n / 10, (n - place + 1) / 10, is_keyframe=not n % 4)
        for place, n in enumerate(numbers)
    ]


def interleaved(packets, lag=0.0, offset=0.0):
    audio = [Packet(n, 1, INFO, 0.1, offset + n / 10) for n in range(len(packets))]
    return sorted(packets + audio, key=lambda p: p.time - p.delay + lag * p.track)


def trimmed(packets, offset=0.0, awaits_audio=True, **demand):
    """The numbers of the video's and the audio's packets that pass before it is done."""
    trim, passed = Trim(Demand(False, True, True, **demand), INFO, offset), []
    for packet in packets:
        passed += trim.push(packet)
        if trim.is_done(awaits_audio):
            break
    return [sorted(p.data for p in passed if p.track == track) for track in (0, 1)]


@pytest.mark.parametrize("offset", [0, 100])
@pytest.mark.parametrize(
    ("demand", "frames", "audio"),
    [
        ({}, range(20), range(20)),
        ({"start": 0.8}, range(8, 20), range(8, 20)),
        ({"start": 1.0}, range(8, 20), range(8, 20)),  # from the keyframe before
        ({"end": 0.8}, range(8), range(8)),
        ({"end": 0.6}, range(8), range(6)),  # frame 5 refers to 7, and 6 must leave no hole
        ({"start": 0.4, "frames": 8}, range(4, 12), range(4, 12)),
        ({"start": 5}, [], []),
    ],
)
def test_a_copy(demand, frames, audio, offset):
    packets = interleaved(video(offset=offset), -0.05, offset)
    assert trimmed(packets, offset, **demand) == [list(frames), list(audio)]


def test_a_copy_starts_at_a_keyframe():
    assert trimmed(video()[2:])[0] == list(range(4, 20))


def test_audio_that_lags_is_awaited_only_from_a_file_and_only_for_a_while():
    assert trimmed(interleaved(video(200), 3), end=0.8)[1] == list(range(8))
    assert trimmed(interleaved(video(200), 3), end=0.8, awaits_audio=False)[1] == []
    assert trimmed(interleaved(video(200), 9), end=0.8)[1] == []


def test_without_a_copy_the_audio_is_cut_with_the_pictures():
    trim = Trim(Demand(audio=True, start=0.55), INFO, 0.0)
    trim.end_pictures(1.0)
    passed = [p for packet in interleaved(video()) for p in trim.push(packet)]
    assert [(p.track, p.data) for p in passed] == [(1, n) for n in range(4, 10)]  # 4 is pre-roll
    assert (trim.inside.first, trim.inside.end) == pytest.approx((0.6, 2.0))


def test_a_subtitle_that_is_on_show_at_the_start_is_kept():
    cues = [Packet("over", 2, INFO, 0.3, 0.1), Packet("on show", 2, INFO, 5.0, 0.2)]
    trim = Trim(Demand(False, True, subtitles=True, start=0.9), INFO, 0.0)
    passed = [p for packet in cues + video() for p in trim.push(packet)]
    assert [p.data for p in passed if p.track] == ["on show"]


@pytest.mark.parametrize("seed", range(100))
def test_a_copy_has_every_frame_inside_and_all_that_is_decoded_before_them(seed):
    dice, packets = random.Random(seed), video(60)
    start = dice.uniform(0, 5)
    end = dice.choice([math.inf, start + dice.uniform(0.1, 2)])
    found, _ = trimmed(interleaved(packets, dice.uniform(-1, 1)), start=start, end=end)
    places = [n for n, packet in enumerate(packets) if start <= packet.time < end]
    first = int(start * 10) // 4 * 4
    assert found == list(range(first, max(p.data for p in packets[: places[-1] + 1]) + 1))
