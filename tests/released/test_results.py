"""A program gets the same frames and tensors as it got from a release."""

from scaler import backends
from tests.released.record import frames_read, tensor_made
from tests.released.support import cases_in, unpack


@cases_in("frames.json")
def test_frames_gives_the_same_frames_at_the_same_times(release, case):
    unpack(release / "inputs.json")
    assert case["frames"]
    assert frames_read(case["arguments"]) == case["frames"]


@cases_in("tensors.json")
def test_a_preset_gives_the_same_tensor(release, case):
    for backend in backends():
        assert tensor_made(case, backend) == case["tensor"], backend
