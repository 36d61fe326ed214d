import pytest

from pipeline.config import load_config
from pipeline.core.info import SourceInfo
from pipeline.core.plan import Demand, Pace
from pipeline.engine.planner import Facts, plan_stream

CAMERA, UPSTREAM = "rtsp://127.0.0.1/cam", {"zmq": "ipc://up"}
FILE, SOCKET = {"file": "a.mp4"}, {"zmq": "ipc://down"}
WAITS, WAITS_LONG, DROPS, NEWEST = (2, False), (8, False), (8, True), (1, True)
LOSSLESS, LATEST = Facts(SourceInfo(is_paced=False)), Facts(SourceInfo(is_paced=True))
BATCH, UNKNOWN = Facts(has_one_core=True), Facts()


def plan(source, outputs=FILE, facts=UNKNOWN):
    (job,) = load_config({"source": source, "outputs": outputs}).jobs()
    return plan_stream(job, facts)


@pytest.mark.parametrize(
    ("source", "facts", "is_endless", "pace", "reconnects", "queue"),
    [
        ("a.yuv", UNKNOWN, False, Pace.OUTPUTS, False, None),
        ("a.mkv", UNKNOWN, False, Pace.OUTPUTS, False, WAITS),
        ("a.mkv", BATCH, False, Pace.OUTPUTS, False, None),
        ({"path": "a.mkv", "realtime": True}, UNKNOWN, False, Pace.CLOCK, False, None),
        ({"path": "a.mkv", "loop": True}, UNKNOWN, True, Pace.OUTPUTS, False, WAITS),
        ({"path": "a.yuv", "loop": True, "frames": 9}, UNKNOWN, False, Pace.OUTPUTS, False, None),
        ({"path": __file__, "live": True}, UNKNOWN, True, Pace.CLOCK, True, DROPS),
        ({"path": "-", "live": True}, UNKNOWN, True, Pace.SOURCE, False, DROPS),
        ("http://127.0.0.1/a.mp4", UNKNOWN, False, Pace.OUTPUTS, False, WAITS),
        (CAMERA, UNKNOWN, True, Pace.SOURCE, True, DROPS),
        ("/dev/video0", UNKNOWN, True, Pace.SOURCE, True, DROPS),
        ({"pattern": "bars"}, UNKNOWN, True, Pace.CLOCK, False, None),
        ({"pattern": "bars", "frames": 9}, UNKNOWN, False, Pace.OUTPUTS, False, None),
        (UPSTREAM, UNKNOWN, True, Pace.OUTPUTS, False, None),
        (UPSTREAM, LOSSLESS, False, Pace.OUTPUTS, False, None),
        (UPSTREAM, LATEST, True, Pace.SOURCE, False, None),
        (UPSTREAM | {"live": True}, LOSSLESS, True, Pace.SOURCE, True, DROPS),
    ],
)
def test_the_kind_of_run(source, facts, is_endless, pace, reconnects, queue):
    found = plan(source, FILE, facts)
    assert (found.is_endless, found.outputs[0].is_endless) == (is_endless, is_endless)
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
        return plan(source, list(outputs)).source.demand

    slow, copy = SOCKET | {"max_fps": 5}, FILE | {"codec": "copy"}
    assert demand("a.mkv", FILE, slow) == Demand((None, 5), sound=True, subtitles=True)
    assert demand({"path": "a.mkv", "start": 1, "end": 2}, slow) == Demand((5,), 1, 2)
    assert demand({"path": "a.mkv", "loop": True}, slow) == Demand((None,))
    assert demand(CAMERA, copy) == Demand((), video_packets=True)
    assert demand(CAMERA, copy | {"audio": True}, slow) == Demand(
        (None,), video_packets=True, sound=True
    )


def test_files_get_frame_threads_and_cameras_do_not():
    assert [plan(s).source.decoder_threads for s in ("a.mkv", CAMERA)] == ["frames", "slices"]
