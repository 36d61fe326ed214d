"""One end of a connection, as a process: wire_ends.py ROLE ENDPOINT [CLIP | FRAMES].

Each receiver prints the monotonic time and the latency of every frame, with the part of that
which was reading and scaling, as JSON.
"""

import json
import sys
import time
from collections.abc import Iterator
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np
import zmq

FRAMES = 600
CIF_BYTES, FULL_HD_BYTES = 352 * 288 * 3 // 2, 1920 * 1080 * 3 // 2

Latencies = Iterator[tuple[float, float]]


def subscriber(endpoint: str, most: str | None = None, zero_copy: bool = False) -> Latencies:
    from pipeline import Subscriber

    with Subscriber(endpoint, timeout=30, zero_copy=zero_copy) as messages:
        for message in islice(messages, int(most) if most else None):
            yield message.latency_ms, message.header.read_ms + message.header.scale_ms
        if messages.missed:
            sys.exit(f"missed {messages.missed} frames")


def counter(endpoint: str, frames: str) -> Latencies:
    """Print the bytes of so many messages after the first few, and go on taking them."""
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.subscribe("")
        socket.connect(endpoint)
        sizes = (sum(map(len, parts)) for parts in iter(socket.recv_multipart, None))
        print(sum(islice(sizes, 10, 10 + int(frames))), flush=True)
        for _ in sizes:
            yield 0, 0


def bare_receiver(endpoint: str) -> Latencies:
    with zmq.Context() as context, context.socket(zmq.PULL) as socket:
        socket.rcvhwm = 4
        socket.connect(endpoint)
        for _ in range(FRAMES):
            socket.recv(copy=False)
            yield 0, 0


def bare_sender(endpoint: str, clip: str) -> None:
    frame = np.ones(FULL_HD_BYTES, np.uint8)
    with zmq.Context() as context, context.socket(zmq.PUSH) as socket:
        socket.sndhwm = 6
        socket.bind(endpoint)
        while True:
            socket.send(frame, copy=False)


def hub(endpoint: str, replies: bool) -> Latencies:
    import imagezmq

    with imagezmq.ImageHub(endpoint, REQ_REP=replies) as receiver:
        for _ in range(FRAMES):
            receiver.recv_image()
            if replies:
                receiver.send_reply()
            yield 0, 0


def opencv_sender(endpoint: str, clip: str, replies: bool) -> None:
    import cv2
    import imagezmq

    sender = imagezmq.ImageSender(endpoint, REQ_REP=replies)
    while True:
        with Path(clip).open("rb") as file:
            while data := file.read(CIF_BYTES):
                source = np.frombuffer(data, np.uint8)
                # A new array each time, since imagezmq sends without copying.
                scaled = np.empty(FULL_HD_BYTES, np.uint8)
                for small, large in zip(_planes(source, 288), _planes(scaled, 1080), strict=True):
                    cv2.resize(small, large.shape[::-1], dst=large)
                sender.send_image("main", scaled.reshape(-1, 1920))


def _planes(frame: np.ndarray, height: int) -> list[np.ndarray]:
    luma = len(frame) * 2 // 3
    return [frame[:luma].reshape(height, -1), *frame[luma:].reshape(2, height // 2, -1)]


RECEIVERS = {
    "subscriber": subscriber,
    "viewer": partial(subscriber, zero_copy=True),
    "counter": counter,
    "bare-receiver": bare_receiver,
    "hub-rep": partial(hub, replies=True),
    "hub-sub": partial(hub, replies=False),
}
SENDERS = {
    "bare-sender": bare_sender,
    "opencv-req": partial(opencv_sender, replies=True),
    "opencv-pub": partial(opencv_sender, replies=False),
}

if __name__ == "__main__":
    role, *arguments = sys.argv[1:]
    if role in SENDERS:
        SENDERS[role](*arguments)
    print(json.dumps([(time.monotonic(), *ms) for ms in RECEIVERS[role](*arguments)]))
