"""The real imagezmq package as the hub."""

from pathlib import Path

import cv2
import imagezmq
import numpy as np
import pytest

from tests.pipeline.support import collect, write_clip
from tests.pipeline.wire.support import CAMERA, saved

BARS = {"pattern": "bars", "size": "96x64", "frames": 10}


def hub(endpoint, protocol):
    made = imagezmq.ImageHub(endpoint, REQ_REP=protocol == "imagezmq-req")
    made.zmq_socket.rcvtimeo = 30_000
    return made


@pytest.mark.parametrize("encoding", ["raw", "jpeg"])
@pytest.mark.parametrize("protocol", ["imagezmq", "imagezmq-req"])
def test_a_hub_gets_every_frame_as_bgr(endpoint, protocol, encoding, start):
    job = start(saved(BARS, endpoint, protocol=protocol, encoding=encoding, topic="porch"))
    with hub(endpoint, protocol) as receiver:
        for expected in collect(BARS, format="bgr24"):
            if encoding == "jpeg":
                name, data = receiver.recv_jpg()
                image = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_COLOR)
            else:
                name, image = receiver.recv_image()
            if protocol == "imagezmq-req":
                receiver.send_reply()
            assert name == "porch"
            assert np.abs(image.astype(int) - expected.frame.planes[0]).mean() <= 5 * (
                encoding == "jpeg"
            )
    job.ends()


def test_another_format_on_request(tcp, start):
    (frame,) = write_clip(Path("in.y4m"), 1)
    start(saved("in.y4m", tcp, protocol="imagezmq", scale={"format": "yuv420p"}))
    with hub(tcp, "imagezmq") as receiver:
        _, image = receiver.recv_image()
    assert image.shape == (36, 32)
    assert image.tobytes() == frame.tobytes()


def test_a_frame_that_a_dying_hub_had_not_answered_is_sent_again(endpoint, start):
    frames = write_clip(Path("in_8x8.bgr24"), 6, (8, 8), "bgr24")
    job, found = start(saved("in_8x8.bgr24", endpoint, protocol="imagezmq-req")), []
    for answers in (2, 4):
        with hub(endpoint, "imagezmq-req") as receiver:
            for _ in range(answers):
                found.append(receiver.recv_image()[1].tobytes())
                receiver.send_reply()
            if answers == 2:
                receiver.recv_image()
    job.ends()
    assert found == [frame.tobytes() for frame in frames]


def test_a_camera_never_waits_for_its_hub(tcp, start):
    daemon = start(saved(CAMERA, tcp, protocol="imagezmq-req"))
    daemon.says("waiting for a hub", times=3)
    for _ in range(2):
        with hub(tcp, "imagezmq-req") as receiver:
            assert receiver.recv_image()[1].shape == (24, 32, 3)
    daemon.terminate()
    daemon.ends()
    assert "dropped (no_hub)" in daemon.log
