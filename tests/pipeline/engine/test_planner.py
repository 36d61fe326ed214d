from fractions import Fraction

import pytest

from pipeline import ConfigError
from pipeline.config import load_config
from pipeline.core.info import UNKNOWN, SourceInfo, Track
from pipeline.core.plan import Demand, Pace, QueuePlan, Rate
from pipeline.engine.planner import Facts, plan_opening, plan_source, plan_stream
from pipeline.steps.retag import AddTurn, Recolor, Retime, ignore_aspect
from scaler import Color
from scaler.turn import Turn

CAMERA, UPSTREAM = "rtsp://127.0.0.1/cam", {"zmq": "ipc://up"}
PLAYLIST = "http://127.0.0.1/a.m3u8"
FILE, SOCKET = {"file": "a.mp4"}, {"zmq": "ipc://down"}
COPY = FILE | {"codec": "copy"}
WAITS, WAITS_LONG, DROPS, NEWEST = (
    QueuePlan(2, False),
    QueuePlan(8, False),
    QueuePlan(8, True),
    QueuePlan(1, True),
)
DROPS_IF_SLOW = QueuePlan(8, True, is_last_resort=True)
H264 = (Track("video", "h264"),)
# What is known beyond the config: of the source, or of the run.
BATCH = Facts(has_one_core=True)
LOSSLESS, LATEST = SourceInfo(is_paced=False), SourceInfo(is_paced=True)
COMPRESSED, RAW = SourceInfo(tracks=H264), SourceInfo()
FINISHED, ONGOING = (SourceInfo(playlist=kind, tracks=H264) for kind in ("finished", "live"))


def job_of(source, outputs=FILE):
    (job,) = load_config({"source": source, "outputs": outputs}).jobs()
    return job


def plan(source, outputs=FILE, known=UNKNOWN):
    job = job_of(source, outputs)
    info, facts = (UNKNOWN, known) if isinstance(known, Facts) else (known, Facts())
    return plan_stream(job, plan_source(job, info, facts), info, facts)


@pytest.mark.parametrize(
    ("source", "facts", "is_endless", "pace", "reconnects", "queue"),
    [
        ("a.yuv", UNKNOWN, False, Pace.OUTPUTS, False, None),
        ("a.mkv", UNKNOWN, False, Pace.OUTPUTS, False, WAITS),
        ("a.mkv", BATCH, False, Pace.OUTPUTS, False, None),
        ({"path": "a.mkv", "realtime": True}, UNKNOWN, False, Pace.CLOCK, False, None),
        ({"path": "a.mkv", "loop": True}, UNKNOWN, True, Pace.OUTPUTS, False, WAITS),
        ({"path": "a.yuv", "loop": True, "frames": 9}, UNKNOWN, False, Pace.OUTPUTS, False, None),
        ({"path": __file__, "live": True}, UNKNOWN, True, Pace.CLOCK, True, DROPS_IF_SLOW),
        ({"path": "-", "live": True}, UNKNOWN, True, Pace.SOURCE, False, DROPS_IF_SLOW),
        ("http://127.0.0.1/a.mp4", UNKNOWN, False, Pace.OUTPUTS, False, WAITS),
        (CAMERA, UNKNOWN, True, Pace.SOURCE, True, DROPS_IF_SLOW),
        ("/dev/video0", UNKNOWN, True, Pace.SOURCE, True, DROPS_IF_SLOW),
        ({"pattern": "bars"}, UNKNOWN, True, Pace.CLOCK, False, None),
        ({"pattern": "bars", "frames": 9}, UNKNOWN, False, Pace.OUTPUTS, False, None),
        (PLAYLIST, ONGOING, True, Pace.CLOCK, True, DROPS_IF_SLOW),
        ("http://127.0.0.1/nameless", ONGOING, True, Pace.CLOCK, True, DROPS_IF_SLOW),
        (PLAYLIST, FINISHED, False, Pace.OUTPUTS, False, WAITS),
        ({"path": PLAYLIST, "live": True}, FINISHED, True, Pace.CLOCK, True, DROPS_IF_SLOW),
        ("-", COMPRESSED, False, Pace.OUTPUTS, False, WAITS),
        ("-", RAW, False, Pace.OUTPUTS, False, None),
        (UPSTREAM, UNKNOWN, True, Pace.OUTPUTS, False, None),
        (UPSTREAM, LOSSLESS, False, Pace.OUTPUTS, False, None),
        (UPSTREAM, LATEST, True, Pace.SOURCE, False, None),
        (UPSTREAM | {"live": True}, LOSSLESS, True, Pace.SOURCE, True, DROPS_IF_SLOW),
    ],
)
def test_the_kind_of_run(source, facts, is_endless, pace, reconnects, queue):
    found = plan(source, FILE, facts)
    assert (found.runs_until_stopped, found.outputs[0].writes_in_place) == (is_endless, is_endless)
    failures = found.on_output_failure, found.outputs[0].on_failure
    assert failures == (("go on", "retry") if is_endless else ("fail", "fail"))
    assert (found.source.pace, found.source.reconnects) == (pace, reconnects)
    assert found.source.queue == queue


@pytest.mark.parametrize(
    ("source", "output", "facts", "delivery", "queue"),
    [
        ("a.yuv", FILE, UNKNOWN, "lossless", WAITS),
        ("a.yuv", FILE, BATCH, "lossless", None),
        ("a.yuv", {"file": "-"}, Facts(discarded={"stdout"}), "lossless", None),
        ("a.yuv", FILE, Facts(discarded={"a.mp4"}), "lossless", WAITS),
        ("a.yuv", SOCKET, UNKNOWN, "lossless", None),
        ("a.yuv", SOCKET | {"encoding": "jpeg"}, UNKNOWN, "lossless", WAITS),
        ("a.yuv", SOCKET | {"protocol": "imagezmq-req"}, UNKNOWN, "lossless", WAITS),
        ({"pattern": "bars"}, FILE, UNKNOWN, "latest", WAITS_LONG),
        (CAMERA, FILE, UNKNOWN, "latest", DROPS),
        (CAMERA, {"callback": print}, UNKNOWN, "latest", DROPS),
        (CAMERA, SOCKET, UNKNOWN, "latest", None),
        (CAMERA, SOCKET | {"delivery": "lossless"}, UNKNOWN, "lossless", DROPS),
        (CAMERA, SOCKET | {"encoding": "jpeg"}, UNKNOWN, "latest", NEWEST),
        (CAMERA, SOCKET | {"protocol": "imagezmq-req"}, UNKNOWN, "latest", NEWEST),
        (UPSTREAM, SOCKET, LOSSLESS, "lossless", None),
        (UPSTREAM, SOCKET, LATEST, "latest", None),
    ],
)
def test_what_waits_and_what_drops(source, output, facts, delivery, queue):
    (found,) = plan(source, output, facts).outputs
    assert (found.delivery, found.queue) == (delivery, queue)
    assert found.may_delay_start == (source != CAMERA)


def test_a_batchs_job_keeps_to_one_core():
    found = plan("a.mkv", FILE, BATCH)
    assert (found.source.decoder_threads, found.outputs[0].encoder_threads) == ("none", 1)


def test_the_demand():
    def demand(source, *outputs):
        found = plan(source, list(outputs)).source
        return found.demand, found.rates, found.skips_untaken

    slow, at_5 = SOCKET | {"max_fps": 5}, Rate("at most", 5)
    every, none = Rate("all"), Rate("none")
    whole = Demand(audio=True, subtitles=True, is_for_a_file=True)
    assert demand("a.mkv", FILE, slow) == (whole, (every._replace(takes_held=True), at_5), False)
    part = {"path": "a.mkv", "start": 1, "end": 2}
    assert demand(part, slow) == (Demand(start=1, end=2), (at_5,), True)
    assert demand({"path": "a.mkv", "loop": True}, slow) == (Demand(), (at_5,), True)
    assert demand("a.mkv", SOCKET | {"fps": 5}) == (Demand(), (Rate("constant", 5),), True)
    assert demand(CAMERA, COPY) == (Demand(False, video_packets=True), (none,), False)
    assert demand(CAMERA, COPY | {"audio": True}, slow) == (
        Demand(video_packets=True, audio=True),
        (none, at_5),
        False,
    )


def test_files_get_frame_threads_and_cameras_do_not():
    assert [plan(s).source.decoder_threads for s in ("a.mkv", CAMERA)] == ["frames", "adaptive"]


@pytest.mark.parametrize(
    ("source", "outputs", "info", "clock", "has_decode_thread", "watches"),
    [
        ("a.mkv", FILE, COMPRESSED, "file", False, None),
        ({"path": "a.mkv", "fps": 5}, FILE, COMPRESSED, "count", False, None),
        ({"path": "a.yuv", "fps": 5}, FILE, RAW, "file", False, None),
        ({"path": PLAYLIST, "fps": 5}, FILE, FINISHED, "count", False, None),
        (PLAYLIST, FILE, ONGOING, "file", True, "pictures"),
        (CAMERA, FILE, COMPRESSED, "auto", True, "pictures"),
        (CAMERA, COPY, COMPRESSED, "auto", False, "packets"),
        (CAMERA, [COPY, SOCKET], COMPRESSED, "auto", True, "packets"),
        ({"path": CAMERA, "keyframes_only": True}, FILE, COMPRESSED, "auto", True, "packets"),
        ({"path": "-", "live": True}, FILE, RAW, "auto", False, None),
    ],
)
def test_the_clock_and_the_decoder(source, outputs, info, clock, has_decode_thread, watches):
    found = plan(source, outputs, info).source
    assert (found.clock, bool(found.decode_lag)) == (clock, has_decode_thread)
    assert (found.watchdog and found.watches) == watches


@pytest.mark.parametrize(
    ("source", "kind", "retries", "pipe_timeout"),
    [
        ("a.mkv", "file", False, None),
        ({"path": "-", "timeout": 3}, "file", False, 3),
        ({"path": "-", "live": True}, "camera", False, 10),
        (CAMERA, "camera", True, 10),
        (PLAYLIST, "live", True, 10),
    ],
)
def test_how_a_source_is_opened(source, kind, retries, pipe_timeout):
    assert plan_opening(job_of(source))[:3] == (kind, retries, pipe_timeout)


def test_the_steps_are_those_that_the_config_asks_for():
    keys = {"fps": 5, "range": "full", "use_aspect": False, "flip": "vertical"}
    assert plan("a.mkv", FILE, COMPRESSED).source.steps == ()
    assert plan({"path": "a.mkv", **keys}, FILE, COMPRESSED).source.steps == (
        Retime(Fraction(5)),
        Recolor(Color(range="full")),
        ignore_aspect,
        AddTurn(Turn.of(0, "vertical")),
    )


def test_a_copy_is_refused_by_what_the_source_says_of_itself():
    with pytest.raises(ConfigError, match="is not compressed"):
        plan("-", COPY, RAW)
    with pytest.raises(ConfigError, match="would retime"):
        plan({"path": "-", "fps": 5}, COPY, COMPRESSED)
