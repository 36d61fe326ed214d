import json
import os
import random
from contextlib import suppress
from pathlib import Path

import pytest

from pipeline import PipelineError, Subscriber
from pipeline.media.images import ImageEncoder
from tests.pipeline.support import pixels
from tests.pipeline.wire.support import end, impostor, message
from tests.support import noise

BAD = {
    "two parts": message(1)[:2],
    "five parts": [*message(1), b"", b""],
    "no slash": [b"main", *message(1)[1:]],
    "not JSON": [b"main/", b"\x80\x04pickle", b""],
    "not an object": [b"main/", b"[1]", b""],
    "deep JSON": [b"main/", b'{"x":' + b"[" * 9000, b""],
    "huge header": message(1, note="x" * 20_000),
    "new version": message(1, v=2),
    "short payload": message(1, b"abc"),
    "long payload": message(1, b"abcde"),
    "no width": message(1, width=0),
    "huge frame": message(1, width=16384, height=16384),
    "over max_bytes": message(1, bytes(2000)),
    "unknown format": message(1, format="object"),
    "unknown encoding": message(1, encoding="pickle"),
    "stray plane": message(1, planes=[{"offset": 9, "stride": 2, "shape": [2, 2]}]),
    "bad colour": message(1, matrix="sepia"),
    "zero aspect": message(1, pixel_aspect=[1, 0]),
    "not a JPEG": message(1, encoding="jpeg"),
    "no segment": message(1, b"", encoding="shm"),
    "absent segment": message(1, b"", encoding="shm", segment=7),
    "a path for a run": message(1, b"", encoding="shm", segment=0, run="../../tmp/x"),
    "a path for a segment": message(1, b"", encoding="shm", segment="/tmp/x"),
}


@pytest.mark.parametrize("fault", BAD)
def test_a_bad_message_is_counted_and_skipped(fault, tcp, caplog):
    with Subscriber(tcp, timeout=30, max_bytes=1000) as subscriber, impostor(tcp) as publisher:
        for parts in (message(0), BAD[fault], message(2, b"wxyz"), end(3)):
            publisher.send_multipart(parts)
        assert pixels([next(subscriber), next(subscriber)]) == [b"abcd", b"wxyz"]
        assert subscriber.damaged == 1
    assert "skipped a message" in caplog.text


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("absent segment", "its shared memory is not in this /dev/shm"),
        ("over max_bytes", "over max_bytes"),
        ("not a JPEG", "its JPEG is cut short"),
        ("short payload", "its payload has 3 bytes"),
    ],
)
def test_a_lossless_frame_that_cannot_be_read_raises_in_its_turn(fault, cause, tcp):
    topic, header, payload = BAD[fault]
    with Subscriber(tcp, timeout=30, max_bytes=1000) as subscriber, impostor(tcp) as publisher:
        publisher.send_multipart(message(0, delivery="lossless"))
        publisher.send_multipart([topic, header.replace(b"latest", b"lossless"), payload])
        assert next(subscriber).seq == 0
        with pytest.raises(PipelineError, match=f"cannot read frame 1 of main from .*{cause}"):
            next(subscriber)


@pytest.mark.parametrize("ending", [b"", b"\xff\xd9"])
def test_half_a_jpeg_is_damaged(ending, tcp):
    whole = ImageEncoder("mjpeg").encode(noise((64, 64), "yuvj420p"))
    keys = {"encoding": "jpeg", "width": 64, "height": 64, "format": "yuvj420p"}
    with Subscriber(tcp, timeout=30) as subscriber, impostor(tcp) as publisher:
        for seq, jpeg in enumerate([whole[: len(whole) // 2] + ending, whole]):
            publisher.send_multipart(message(seq, jpeg, **keys))
        assert (next(subscriber).seq, subscriber.damaged) == (1, 1)


def test_unknown_keys_and_types_are_ignored(tcp):
    with Subscriber(tcp, timeout=30) as subscriber, impostor(tcp) as publisher:
        for parts in (message(0, type="weather"), message(0, mood={"a": [1]}), end(1)):
            publisher.send_multipart(parts)
        assert pixels(subscriber) == [b"abcd"]
        assert subscriber.damaged == 0


def test_gaps_are_counted_up_to_the_end(tcp):
    with Subscriber(tcp, timeout=30) as subscriber, impostor(tcp) as publisher:
        for parts in (message(5), message(8), end(10)):
            publisher.send_multipart(parts)
        assert [found.missed for found in subscriber] == [0, 2]
        assert subscriber.missed == 3


@pytest.mark.parametrize("trick", ["symlink", "fifo", "stranger", "short"])
def test_a_header_leads_only_to_a_real_segment(trick, tcp):
    run = os.urandom(8).hex()
    path, stamp = Path(f"/dev/shm/scaler-pipe-{run}-0"), b"scalerp1" + bytes(56)
    Path("secret").write_bytes(stamp + b"keys")
    {
        "symlink": lambda: path.symlink_to(Path("secret").absolute()),
        "fifo": lambda: os.mkfifo(path),
        "stranger": lambda: path.write_bytes(bytes(64) + b"keys"),
        "short": lambda: path.write_bytes(stamp + b"k"),
    }[trick]()
    try:
        with Subscriber(tcp, timeout=30) as subscriber, impostor(tcp) as publisher:
            publisher.send_multipart(message(0, b"", encoding="shm", segment=0, run=run))
            publisher.send_multipart(message(0))
            assert next(subscriber).frame.tobytes() == b"abcd"
            assert subscriber.damaged == 1
    finally:
        path.unlink()


def test_no_header_crashes_a_subscriber(tcp):
    chance, good = random.Random(1), json.loads(message(0)[1])
    keys = [
        *good,
        "pts",
        "crop",
        "content",
        "fps",
        "segment",
        "delivery",
        "captured_ns",
        "transfer",
    ]
    values = [
        None,
        -1,
        0,
        1,
        2,
        2**64,
        1e300,
        "",
        "shm",
        "jpeg",
        "end",
        "nv12",
        [],
        [0, 0],
        {},
        "\ud800",
    ]
    with Subscriber(tcp, follow=True, timeout=30) as subscriber, impostor(tcp) as publisher:
        for _ in range(500):
            changes = {key: chance.choice(values) for key in chance.sample(keys, 2)}
            publisher.send_multipart([b"main/", json.dumps(good | changes).encode(), b"abcd"])
        publisher.send_multipart(message(0, stream="last"))
        found = None
        while not found or found.stream != "last":
            with suppress(PipelineError):  # for one that calls itself lossless
                found = next(subscriber)
                assert found.geometry.size == found.frame.size == (2, 2)
        assert subscriber.damaged > 300
