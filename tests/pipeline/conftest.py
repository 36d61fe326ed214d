import gc
import logging
import sys
import tempfile

import pytest

from tests.pipeline.support import COMMAND, Process, free_port


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    caplog.set_level(logging.INFO, "pipeline")


@pytest.fixture(autouse=True)
def _short_collections():
    """A full collection of pytest's own objects takes longer than a live stream's queues last."""
    gc.freeze()
    yield
    gc.collect()
    gc.unfreeze()


@pytest.fixture
def spawn():
    """Starts any program, and ends it with the test. A test that fails shows its log."""
    started = []

    def start(*words, **options):
        started.append(Process(words, **options))
        return started[-1]

    yield start
    for process in started:
        process.dispose()
        print(f"{process.args[-1]} ended with {process.returncode}:\n{process.log[-2000:]}")


@pytest.fixture
def start(spawn):
    return lambda *arguments, **options: spawn(*COMMAND, *arguments, **options)


@pytest.fixture
def python(spawn):
    return lambda code, *arguments, **options: spawn(
        sys.executable, "-c", code, *arguments, **options
    )


@pytest.fixture
def tcp():
    return f"tcp://127.0.0.1:{free_port()}"


@pytest.fixture
def ipc():
    with tempfile.TemporaryDirectory() as folder:  # a socket's path has to be short
        yield f"ipc://{folder}/frames"


@pytest.fixture(params=["tcp", "ipc"])
def endpoint(request):
    return request.getfixturevalue(request.param)
