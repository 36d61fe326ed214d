"""The one place where a packet's time is decided."""

import random
from fractions import Fraction

import pytest

from pipeline.core.info import SourceInfo
from pipeline.core.logs import Log
from pipeline.core.packet import Packet
from pipeline.steps.clock import make_clock

FILE = SourceInfo(rate=Fraction(10), origin=7.0)
BROADCAST = SourceInfo(rate=Fraction(10), origin=7.0, may_jump=True)
BARE = SourceInfo(rate=Fraction(10), has_timestamps=False)


def clock_of(kind):
    return make_clock(kind, Log(), "gate")


def packet(info, pts, arrival=0.0, track=0, **fields):
    fields = {"dts": pts, "duration": 0.1, **fields}
    return Packet(None, track, info, pts=pts, started_ns=round(arrival * 1e9), **fields)


def times(clock, packets, start=0.0):
    return [round(each.time, 6) for each in clock.stamp(packets, start)]


@pytest.mark.parametrize(
    ("kind", "info", "stamps", "arrivals", "expected"),
    [
        ("file", FILE, [7, 7.1, 7.2], None, [0, 0.1, 0.2]),
        ("file", FILE, [7, 7.1, 600], None, [0, 0.1, 593]),  # a file's pause stays one
        ("file", FILE, [7, None, None, 7.3], None, [0, 0.1, 0.2, 0.3]),
        ("file", BARE, [None] * 3, [0, 5, 6], [0, 0.1, 0.2]),
        ("file", BROADCAST, [7, 7.1, 16], None, [0, 0.1, 9]),
        ("file", BROADCAST, [7, 7.1, 600, 600.1], None, [0, 0.1, 0.2, 0.3]),
        ("file", BROADCAST, [7, 7.1, 2, 2.1], None, [0, 0.1, 0.2, 0.3]),
        ("count", FILE, [7, 9, 3], None, [0, 0.1, 0.2]),
        ("auto", FILE, [7, 7.1, 7.2], [0, 2, 2], [0, 0.1, 0.2]),  # a stall and a burst
        ("auto", FILE, [7, 7.1, 27.1], [0, 0.1, 20.1], [0, 0.1, 20.1]),  # a true pause
        ("auto", FILE, [7, 7.1, 900, 900.1], [0, 0.1, 0.3, 0.4], [0, 0.1, 0.3, 0.4]),
        ("auto", FILE, [7, 7.1, 1, 1.1], [0, 0.1, 0.3, 0.4], [0, 0.1, 0.3, 0.4]),
        ("auto", FILE, [7, 7.1, 7.2, 7.3], [0, 0.1, 30, 30], [0, 0.1, 0.2, 0.3]),  # a long one
        # At a connection's end, the parser lets go of the last frame at once.
        ("auto", FILE, [7, 7.5, 8, 8.5], [0, 0.5, 0.99, 0.995], [0, 0.5, 1, 1.5]),
        # Its clock stood still, which shows once a second of frames has not caught up.
        ("auto", FILE, [7, 7.5, 8, 8.5, 9], [0, 30, 30.5, 31, 31.5], [0, 0.5, 1, 1.5, 31.5]),
        ("camera", FILE, [7, 7.5, 8, 8.5, 9], [0, 30, 30.5, 31, 31.5], [0, 0.5, 1, 1.5, 2]),
        ("camera", FILE, [7, 7.1, 900, 900.1], [0, 0.1, 0.3, 0.4], [0, 0.1, 0.3, 0.4]),
        ("arrival", FILE, [7, 7.1, 7.2], [0, 2, 2], [0, 2, 2.002]),
        ("auto", BARE, [None] * 3, [50, 50.5, 52], [0, 0.5, 2]),
    ],
)
def test_the_times_of_the_video(kind, info, stamps, arrivals, expected):
    arrivals = arrivals or [0] * len(stamps)
    assert times(clock_of(kind), map(packet, [info] * 9, stamps, arrivals)) == expected


def test_a_sender_that_starts_again_leaves_one_pause_with_the_audio_in_step():
    first = [(n / 10, 7 + n / 10) for n in range(50)]
    second = [(8 + n / 10, 2 + n / 10) for n in range(30)]
    packets = [packet(FILE, pts, at, track) for at, pts in first + second for track in (0, 1)]
    assert times(clock_of("auto"), packets) == [round(p.started_ns / 1e9, 6) for p in packets]


def test_audio_whose_durations_are_wrong_goes_by_its_timestamps():
    packets = [
        packet(FILE, 7 + n / 10, n / 10, track, duration=0.1 + 0.2 * track)
        for n in range(200)
        for track in (0, 1)
    ]
    assert times(clock_of("auto"), packets)[-40:] == pytest.approx(
        [each.started_ns / 1e9 for each in packets[-40:]], abs=0.25
    )


def test_reordered_frames_keep_their_delay_even_without_a_dts():
    info = SourceInfo(rate=Fraction(10), reorder_delay=0.1)
    packets = [packet(info, 0, dts=None), packet(info, 0.2, dts=None), packet(info, 0.1, dts=0.1)]
    stamped = list(clock_of("file").stamp(packets))
    assert [p.time for p in stamped] == [0, 0.2, 0.1]
    assert [p.time - p.delay for p in stamped] == pytest.approx([-0.1, 0, 0.1])


def test_a_reading_of_a_file_starts_where_it_is_told_to():
    clock = clock_of("file")
    for info in (FILE, BROADCAST):
        assert times(clock, [packet(info, 7), packet(info, 7.1)], start=3) == [3, 3.1]


def test_a_camera_goes_on_after_as_long_as_it_was_away_and_its_audio_follows():
    clock = clock_of("auto")
    assert times(clock, [packet(FILE, 7, 0), packet(FILE, 7.1, 0.1)]) == [0, 0.1]
    again = [packet(FILE, 50.05, 4, track=1), packet(FILE, 50, 4.1), packet(FILE, 50.1, 4.2)]
    assert [(p.track, round(p.time, 6)) for p in clock.stamp(again)] == [
        (0, 4.1),
        (1, 4.15),
        (0, 4.2),
    ]


@pytest.mark.parametrize("kind", ["file", "auto"])
@pytest.mark.parametrize("seed", range(50))
def test_through_any_splices_no_packet_is_lost_and_the_tracks_stay_together(kind, seed):
    dice, packets, shift = random.Random(seed), [], 7.0
    lead = dice.uniform(-0.35, 0.35)  # by which the audio is interleaved ahead of the video
    for number in range(200):
        if number % 20 == 10 and dice.random() < 0.5:
            shift += dice.choice([-1, 1]) * dice.uniform(30, 1e5)
        true = number / 10
        packets += [
            packet(BROADCAST, true + shift, true, seq=number),
            packet(BROADCAST, true + shift, true - lead, track=1, seq=number),
        ]
    stamped = list(clock_of(kind).stamp(sorted(packets, key=lambda each: each.started_ns)))
    for track in (0, 1):
        found = [(p.seq, p.time) for p in stamped if p.track == track]
        assert found == [(n, pytest.approx(n / 10, abs=1e-6)) for n in range(200)]


@pytest.mark.parametrize("seed", range(40))
def test_however_slow_the_board_a_good_clock_is_followed_through_its_first_burst(seed, caplog):
    dice, packets, now, busy = random.Random(seed), [], 0.0, 0.0
    period, stored = 1 / dice.choice([1, 2, 5, 15, 30]), dice.uniform(0.5, 3)
    for number in range(400):
        now = max(now, number * period - stored)
        fields = {"duration": period, "busy_ns": round(busy * 1e9)}
        packets.append(packet(FILE, 7 + number * period, now, **fields))
        work = dice.uniform(0, 0.8 * period) + dice.uniform(0, 0.5) * (number < 2)
        now, busy = now + work, busy + work
    clock = clock_of("auto")
    # A late second is slewed, by some milliseconds.
    assert times(clock, packets) == pytest.approx([n * period for n in range(400)], abs=0.01)
    assert clock.epoch == pytest.approx(-stored, abs=0.01)
    assert not caplog.text


@pytest.mark.parametrize("seed", range(20))
def test_reordered_frames_of_a_fast_clock_are_shown_in_their_order(seed):
    dice = random.Random(seed)
    period, factor, run = 1 / dice.choice([10, 15, 30]), dice.uniform(1.2, 3), dice.randint(1, 3)
    numbers = [0, *(n for p in range(run + 1, 200, run + 1) for n in (p, *range(p - run, p)))]
    packets = [
        packet(
            FILE,
            7 + (number + 1) * period * factor,
            place * period + dice.uniform(0, 0.004),
            dts=7 + place * period * factor,
            duration=period,
        )
        for place, number in enumerate(numbers)
    ]
    shown = [
        time for _, time in sorted(zip(numbers, times(clock_of("auto"), packets), strict=True))
    ]
    assert shown == sorted(set(shown))
