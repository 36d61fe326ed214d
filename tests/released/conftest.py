from pathlib import Path

import pytest

from tests.pipeline.conftest import _own_folder, endpoint, ipc, python, spawn, start, tcp  # noqa: F401

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/surface.json"))


@pytest.fixture(scope="session", params=RELEASES, ids=lambda path: path.name)
def release(request):
    """The folder of what one release offered and wrote."""
    return request.param
