import pytest

from tests.pipeline.daemon.support import Camera


@pytest.fixture
def camera():
    made = Camera()
    yield made
    made.kill()
