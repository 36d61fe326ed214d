"""What the sweep of files does not see of `VideoReader`."""

import io
import multiprocessing
import random
import re
import socket
import tarfile
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import av
import numpy as np
import psutil
import pytest

import pipeline
from pipeline import ConfigError, PipelineError, VideoReader
from pipeline.media import seek
from tests.pipeline.support import checksums, collect, encode, write_clip
from tests.support import MEDIA, media

X264 = ("-c:v", "libx264", "-x264-params", "keyint=25:scenecut=0:b-adapt=0:bframes=3")
REAL = sorted(
    path
    for folder in ("containers", "cif", "y4m", "../faults/media")
    for path in (MEDIA / folder).glob("*")
)


def whole(source, **scale):
    return np.array(
        [m.frame.planes[0] for m in pipeline.frames(source, {"format": "rgb24", **scale})]
    )


@pytest.fixture
def clip():
    return str(encode("in.mp4", *X264, frames=200))


@pytest.fixture
def sent(monkeypatch):
    """The position of each packet that is decoded, and whether it may be skipped."""
    found, send = [], seek._Run.send

    def noting(run, *arguments):
        send(run, *arguments)
        found.append((run.position - 1, run.codec.skip_frame == "NONREF"))

    monkeypatch.setattr(seek._Run, "send", noting)
    return found


@pytest.mark.parametrize("path", REAL or [None], ids=lambda path: path and path.name)
def test_real_files(path):
    media("")
    try:
        images = whole(path, size=(32, 24))
    except PipelineError:
        with pytest.raises(PipelineError):
            VideoReader(path)[:]
        return
    wanted = random.Random(0).choices(range(len(images)), k=6)
    with VideoReader(path, {"size": (32, 24)}) as video:
        assert len(video) == len(images)
        for number in (*wanted, 0, -1):
            try:
                assert (video[number] == images[number]).all(), number
            except PipelineError as error:
                assert "damaged" in str(error)  # noqa: PT017


def test_what_it_says_of_a_clip(clip):
    with VideoReader({"path": clip, "rotate": 90}, {"size": (10, 20)}) as video:
        assert (len(video), video.size, video.fps, video.duration, video.codec) == (
            200,
            (48, 64),
            25,
            pytest.approx(8),
            "h264",
        )
        assert video.times == pytest.approx(np.arange(200) / 25)
        assert video.keyframes.tolist() == list(range(0, 200, 25))
        assert (video[3].shape, video[[]].shape, video[5:9].shape) == (
            (20, 10, 3),
            (0, 20, 10, 3),
            (4, 20, 10, 3),
        )
    with pytest.raises(ValueError, match="closed"):
        video[0]


def test_every_way_to_ask(clip):
    images, video = whole(clip), VideoReader(clip)
    for index in (
        7,
        -1,
        np.int64(9),
        np.array(4),
        slice(100, 132, 2),
        slice(None, None, -40),
        [5, 190, 5],
        np.array([3, -2]),
        range(3),
    ):
        assert (video[index] == images[index]).all()
    assert (video.at([1.5, 0, 8]) == images[[37, 0, 199]]).all()
    assert (video.at(video.times[57]) == images[57]).all()
    assert (video.sample(4) == images[[25, 75, 125, 175]]).all()
    assert (video.sample(3, keyframes=True) == images[[25, 100, 175]]).all()
    assert (np.array([image for image in video if video[3] is not None]) == images).all()
    assert checksums(video.frames([9, 2])) == checksums(collect(clip)[n] for n in (9, 2))


@pytest.mark.parametrize(
    ("ask", "error"),
    [
        (lambda video: video[200], IndexError),
        (lambda video: video[[0, -201]], IndexError),
        (lambda video: video.at(8.5), IndexError),
        (lambda video: video.at(float("nan")), IndexError),
        (lambda video: video[1.5], TypeError),
        (lambda video: video[[True, False]], TypeError),
        (lambda video: video.sample(-1), ValueError),
    ],
)
def test_bad_requests(ask, error, clip):
    with pytest.raises(error):
        ask(video := VideoReader(clip))
    assert video[1].any()


@pytest.mark.parametrize(
    ("source", "scale", "problem"),
    [
        ({"path": "in.mp4", "start": 1}, None, "takes no start"),
        ("rtsp://127.0.0.1:1/a", None, "is live"),
        ("in.mp4", {"sise": 1}, "sise"),
        ("in.mp4", {"format": "nv12"}, "several planes"),
    ],
)
def test_what_it_refuses(source, scale, problem, clip):
    with pytest.raises(ConfigError, match=problem):
        VideoReader(source, scale)[0]


@pytest.mark.parametrize("name", ["in.mp4", "in.mkv", "in.ts"])
def test_each_group_is_decoded_once_and_only_as_far_as_need_be(name, sent):
    VideoReader(encode(name, *X264, frames=200))[[170, 36, 30, 174, 36]]
    positions = [position for position, _ in sent]
    assert len(positions) == len(set(positions))
    assert {position // 25 for position in positions} == {1, 6}
    assert sum(not is_skipped for _, is_skipped in sent) <= 4 + 4


@pytest.mark.parametrize("step", [1, 3])
@pytest.mark.parametrize(
    "options", [X264, (*X264[:3], X264[3] + ":open-gop=1")], ids=["closed", "open"]
)
def test_reading_on_by_index_decodes_little_twice(options, step, sent):
    video = VideoReader(clip := encode("in.mp4", *options, frames=200))
    assert (np.array([video[n] for n in range(0, 200, step)]) == whole(clip)[::step]).all()
    assert len(sent) < 215


@pytest.mark.parametrize("kind", ["yuv", "y4m"])
def test_raw_frames(kind):
    write_clip(path := Path(f"in_32x24.{kind}"), 150)
    wanted = [149, 3, 4, 100, 0]
    assert (VideoReader(path)[wanted] == whole(path)[wanted]).all()
    source = {"path": path.read_bytes(), **({"size": "32x24"} if kind == "yuv" else {})}
    assert (VideoReader(source)[wanted] == whole(source)[wanted]).all()


def test_interlaced_frames_get_their_neighbours(sent):
    clip = encode(
        "in.mpg",
        "-c:v",
        "mpeg2video",
        "-g",
        9,
        "-bf",
        2,
        "-vf",
        "setfield=tff",
        "-flags",
        "+ilme+ildct",
        frames=90,
    )
    wanted = [0, 44, 45, 89, 63]
    assert (VideoReader(clip)[wanted] == whole(clip)[wanted]).all()
    assert 0 < len(sent) < 60


@pytest.mark.parametrize("codec", ["libx264", "libx265", "mpeg4"])
def test_a_frame_that_damage_has_spoilt_is_never_passed_off(codec):
    options = (
        "-vf",
        "noise=alls=30:allf=t",
        "-c:v",
        codec,
        "-g",
        20,
        "-bf",
        2,
        "-x265-params",
        "log-level=none:scenecut=0",
        "-sc_threshold",
        10**9 * (codec == "mpeg4"),
    )
    clip = encode("in.mp4", *options, size="128x96", frames=60)
    images, data = whole(clip), bytearray(clip.read_bytes())
    with av.open(clip) as container:
        packet = max((p for p in list(container.demux())[23:35]), key=lambda p: p.size)
    # HEVC's decoder finds only what breaks its syntax.
    start = packet.pos + (6 if codec == "libx265" else packet.size // 3)
    data[start : packet.pos + packet.size] = bytes(packet.pos + packet.size - start)
    refused, video = [], VideoReader(bytes(data))
    for number in range(60):
        try:
            assert (video[number] == images[number]).all(), number
        except PipelineError:
            refused.append(number)
    assert 17 < min(refused) <= max(refused) < 42


class Streamed(io.RawIOBase):
    def __init__(self, data):
        self.readinto = io.BytesIO(data).readinto

    def readable(self):
        return True


def test_bytes_and_file_objects():
    path = encode("in.mkv", *X264, frames=60)
    images, data = whole(path), path.read_bytes()
    with path.open("rb") as named, tempfile.TemporaryFile() as nameless:
        nameless.write(data)
        for make in (
            lambda: bytearray(data),
            lambda: io.BytesIO(data),
            lambda: named,
            lambda: nameless,
            lambda: Streamed(data),
        ):
            assert (VideoReader(make())[[50, 2]] == images[[50, 2]]).all()
            assert (whole(make()) == images).all()


def test_a_file_object_that_fails_is_no_end_of_the_video():
    class Failing(io.BufferedReader):
        def read(self, count):
            if self.tell() > 200_000:
                raise OSError(5, "the share has gone")
            return super().read(count)

    data = encode("in.ts", "-vf", "noise=alls=90:allf=t", "-q", 1, frames=400).read_bytes()
    with pytest.raises(PipelineError, match="the share has gone"):
        len(VideoReader(Failing(io.BytesIO(data))))


@contextmanager
def served(path):
    data, counts = Path(path).read_bytes(), []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            start = int(re.match(r"bytes=(\d+)", self.headers["Range"])[1])
            self.send_response(206)
            self.send_header("Content-Range", f"bytes {start}-{len(data) - 1}/{len(data)}")
            self.send_header("Content-Length", len(data) - start)
            self.end_headers()
            self.connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4096)
            try:
                for at in range(start, len(data), 4096):
                    counts.append(self.wfile.write(data[at : at + 4096]))
            except OSError:
                pass

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/clip.mp4", counts
        finally:
            server.shutdown()


def test_http_is_read_by_ranges():
    clip = encode(
        "in.mp4",
        "-vf",
        "noise=alls=90:allf=t",
        *X264,
        "-qp",
        1,
        "-preset",
        "superfast",
        frames=2500,
    )
    images = whole(clip)
    with served(clip) as (url, counts):
        with VideoReader(url) as video:
            assert (video[[2000, 700]] == images[[2000, 700]]).all()
        sparse = [
            m.frame.planes[0] for m in pipeline.frames(url, {"format": "rgb24"}, max_fps=1 / 50)
        ]
    assert (np.array(sparse) == images[[0, 1250]]).all()
    assert sum(counts) < clip.stat().st_size / 2


@pytest.mark.parametrize("name", ["in.mp4", "in.ts", "in.avi"])
def test_frames_seeks_at_a_low_rate(name, sent):
    clip = encode(name, "-g", 25, frames=500)
    found = [m.frame.planes[0] for m in pipeline.frames(clip, {"format": "rgb24"}, max_fps=0.2)]
    assert (np.array(found) == whole(clip)[::125]).all()
    assert 0 < len(sent) < 100


def _read(video, wanted, results):
    results.put(video[wanted])


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("method", ["fork", "spawn"])
@pytest.mark.filterwarnings("ignore:.*use of fork")
def test_in_another_process(method, threads, clip):
    images, context = whole(clip), multiprocessing.get_context(method)
    with VideoReader(clip, threads=threads) as video:
        video[30], video[31]
        child = context.Process(target=_read, args=(video, [32, 150], results := context.Queue()))
        child.start()
        assert (results.get(timeout=30) == images[[32, 150]]).all()
        child.join(30)
        assert (child.exitcode, (video[32:90] == images[32:90]).all()) == (0, True)


def test_threads_share_it_and_it_has_none_of_its_own(clip):
    images, process = whole(clip), psutil.Process()
    before = process.num_threads(), process.num_fds()
    with VideoReader(clip) as video:
        video[50]
        assert process.num_threads() <= before[0]
        with ThreadPoolExecutor(4) as pool:
            wanted = random.Random(0).choices(range(200), k=40)
            assert (np.array(list(pool.map(video.__getitem__, wanted))) == images[wanted]).all()
    assert process.num_fds() <= before[1]


INTERRUPTED = """
import random, signal, sys, pipeline
def interrupt(_, frame):
    if frame.f_code.co_filename != "<string>":
        raise KeyboardInterrupt
signal.signal(signal.SIGALRM, interrupt)
sys.unraisablehook, chance, interrupts = id, random.Random(0), 0
def persist(call):
    global interrupts
    for limit in (2e-3, 2e-3, 0):
        try:
            signal.setitimer(0, chance.uniform(0, limit))
            found = call[0](*call[1:])
            signal.setitimer(0, 0)
            return found
        except KeyboardInterrupt:
            interrupts += 1
whole = [m.frame.tobytes() for m in pipeline.frames("in.mp4", {"format": "rgb24"})]
video, frames = pipeline.VideoReader("in.mp4"), pipeline.frames("in.mp4", {"format": "rgb24"})
video[1]
for number in range(200):
    assert persist((video.__getitem__, number * 7 % 200)).tobytes() == whole[number * 7 % 200]
found = []
while True:
    try:
        signal.setitimer(0, chance.uniform(1e-6, 3e-4))
        if not (message := frames.receive()):
            break
        found.append(message)
    except KeyboardInterrupt:
        interrupts += 1
signal.setitimer(0, 0)
assert [m.frame.tobytes() for m in found] == whole and interrupts > 20
"""


def test_a_caught_interrupt_loses_no_frame_and_ends_no_loop(clip, python):
    python(INTERRUPTED).ends()


@pytest.mark.parametrize("name", ["in.h264", "in.avi"])
def test_reading_on_after_a_seek_where_frames_have_no_pts(name):
    path = str(encode(name, *X264, frames=40))
    images = whole(path)
    for start in range(20, 36):
        with VideoReader(path) as video:
            assert all((video[n] == images[n]).all() for n in range(start, start + 4)), start


def test_every_frame_is_on_show_at_its_own_time():
    video = VideoReader(media("containers/nonzero_start.mp4"))
    assert (video.at(video.times) == video[:]).all()


def test_a_wrapped_file_object_is_refused_after_a_fork(clip):
    with tarfile.open("shard.tar", "w") as shard:
        shard.add(clip, "member")
    with tarfile.open("shard.tar") as shard, VideoReader(shard.extractfile("member")) as video:
        ours, theirs = multiprocessing.Pipe()

        def child():
            with pytest.raises(PipelineError) as caught:
                video[150]
            theirs.send(str(caught.value))

        (process := multiprocessing.get_context("fork").Process(target=child)).start()
        process.join(30)
        assert ours.poll()
        assert "pass its bytes" in ours.recv()
        assert (video[150] == whole(clip)[150]).all()


@pytest.mark.parametrize("index", [(3, 4), (slice(None), 0)])
def test_a_second_axis_is_refused(index, clip):
    with pytest.raises(TypeError, match="one axis"):
        VideoReader(clip)[index]
