"""What counts as motion, and what it costs to find out."""

import os
from dataclasses import replace

import numpy as np
import pytest

import pipeline
from pipeline import Pipeline, PipelineError, Subscriber
from pipeline.daemon.health import cause_of
from scaler import Preprocessor
from tests.pipeline.events.scenes import ENCODERS, LIGHTS, Scene, Walker, box_at, film
from tests.pipeline.events.trial import events_of, try_scene
from tests.pipeline.support import until
from tests.support import media

pytestmark = pytest.mark.slow

SMALL = Walker(height=0.05, speed=0.8, contrast=50, start=6.3, seconds=3, place=(0.5, 0.5), angle=0)
LARGE = replace(SMALL, height=0.3, start=2)
# Model-labelled, from a still every second or less: when something is in view, in seconds.
VISITS = {
    "one-by-one-person-detection.mp4": [
        (6, 20),
        (23, 45),
        (51, 70),
        (75, 87),
        (93, 120),
        (124, 136),
    ],
    "car-detection.mp4": [(4.4, 8.4), (14.4, 18.8), (25.2, 27.6)],
}


@pytest.mark.parametrize("encoder", ENCODERS)
def test_a_person_of_a_twentieth_is_seen(encoder):
    outcomes = try_scene(Scene(1, encoder=encoder, walker=SMALL, has_clock=True, seconds=10))
    assert [each[:2] for each in outcomes] == [(True, False)] * 2


@pytest.mark.parametrize("light", LIGHTS)
def test_light_is_no_motion(light):
    assert not any(each.is_false for each in try_scene(Scene(2, light=light, noise=5)))


def test_an_idle_camera_has_only_its_keyframes_decoded():
    _, looks = events_of(film(Scene(3), "in.mkv"), is_camera=True)
    assert [time for time in looks if time > 3] == pytest.approx([4, 6, 8, 10], abs=0.1)


def test_what_happens_between_two_keyframes_is_seen():
    walker = replace(LARGE, start=6.4, seconds=1, speed=2)
    ((start, end),), _ = events_of(film(Scene(4, walker=walker), "in.mkv"), is_camera=True)
    assert 6 <= round(start, 1) <= 6.5
    assert 7.3 <= end <= 8.5


@pytest.mark.parametrize("is_camera", [False, True], ids=["file", "camera"])
@pytest.mark.parametrize("name", VISITS)
def test_every_entrance_and_exit_of_real_footage_is_found(name, is_camera):
    events, _ = events_of(str(media(f"../motion/{name}")), is_camera)
    for moment in (moment for visit in VISITS[name] for moment in visit):
        assert any(start <= moment <= end for start, end in events), moment
    for (_, left), (came, _) in zip(VISITS[name], VISITS[name][1:], strict=False):
        assert not any(start < left and came < end for start, end in events)


@pytest.fixture
def walk():
    scene = Scene(5, walker=LARGE, seconds=5, size=(480, 360))
    return scene, film(scene, "in.mkv")


def overlap(one, other):
    left, top, right, bottom = *np.maximum(one, other)[:2], *np.minimum(one, other)[2:]
    areas = [(box[2] - box[0]) * (box[3] - box[1]) for box in (one, other)]
    return max(right - left, 0) * max(bottom - top, 0) / max(areas)


@pytest.mark.parametrize("rotate", [0, 90])
def test_a_message_has_the_boxes_of_its_own_frame(walk, rotate):
    scene, path = walk
    prepare, overlaps = Preprocessor((32, 32)), []
    for message in pipeline.frames({"path": path, "rotate": rotate}, {"height": 120}, motion=True):
        if message.pts < 2:
            assert message.motion == []
        elif 2.5 < message.pts < 4.9:
            left, top, right, bottom = box = box_at(scene, message.pts)
            box = (360 - bottom, left, 360 - top, right) if rotate else box
            overlaps.append(overlap(message.motion[0], box))
            boxes = message.geometry.boxes_from_source(message.motion)
            assert len(prepare(message.frame, boxes=boxes)) == len(message.motion)
    assert min(overlaps) > 0  # a part of it may be as bright as what is behind
    assert np.median(overlaps) > 0.7
    assert {message.motion for message in pipeline.frames(path)} == {None}


@pytest.mark.parametrize("encoding", ["raw", "jpeg", "h264", "source"])
def test_a_subscriber_gets_only_the_event_and_misses_nothing(walk, encoding, ipc):
    output = {"zmq": ipc, "when": "motion", "encoding": encoding, "scale": {"width": 64}}
    with Pipeline({"source": walk[1], "outputs": output}) as job, Subscriber(ipc) as subscriber:
        messages = list(subscriber)
        job.wait()
    assert [(m.seq, m.missed) for m in messages] == [(n, 0) for n in range(len(messages))]
    assert 2 <= messages[0].pts < 3
    assert messages[-1].pts > 4.9
    assert messages[0].motion
    counts = job.summary().streams["main"].outputs[ipc]
    assert (counts.frames, counts.skipped) == (len(messages), 75 - len(messages))


@pytest.mark.parametrize(
    ("source", "motion", "count"),
    [
        ({}, {}, 1),
        ({}, {"ignore": [[0, 100, 480, 160]]}, 0),
        ({"mask": [[0, 100, 480, 160]]}, {}, 0),
        ({"mask_size": "960x720"}, {"ignore": [[0, 100, 480, 160]]}, 1),
    ],
)
def test_what_is_ignored_or_masked_makes_no_event(walk, source, motion, count):
    config = {"source": {"path": walk[1], **source}, "motion": motion}
    assert pipeline.run(config | {"outputs": {"file": os.devnull}}).streams["main"].events == count


def test_a_region_outside_the_picture_is_an_error(walk):
    with pytest.raises(PipelineError, match=r"shape 1 of motion\.ignore lies outside the 480x360"):
        list(pipeline.frames(walk[1], motion={"ignore": [500, 0, 10, 10]}))


def test_more_sensitivity_sees_what_is_fainter():
    path = film(Scene(6, walker=replace(LARGE, contrast=0, height=0.08), seconds=5), "in.mkv")
    low, high = (
        sum(bool(m.motion) for m in pipeline.frames(path, motion={"sensitivity": each}))
        for each in (0, 1)
    )
    assert low < high


def test_a_camera_that_cannot_be_watched_is_degraded_and_still_gives_frames(camera):
    messages = []
    camera.start()
    config = {"source": camera.url, "motion": {"ignore": [500, 0, 10, 10]}}
    with Pipeline(config | {"outputs": {"callback": messages.append}}) as running:
        until(lambda: len(messages) > 5)
        assert "no motion can be seen: shape 1" in cause_of(running._streams["main"])


def test_a_camera_with_intra_refresh_is_decoded_throughout(monkeypatch):
    options = {"preset": "ultrafast", "crf": "26", "intra-refresh": "1"}
    monkeypatch.setitem(ENCODERS, "refresh", ("libx264", options))
    _, looks = events_of(film(Scene(3, encoder="refresh"), "in.mkv"), is_camera=True)
    assert max(np.diff(looks)) < 0.5
