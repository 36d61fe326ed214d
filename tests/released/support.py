"""Reads the parts of a record that an older release may lack."""

import json
from base64 import b64decode
from pathlib import Path

import pytest


def _records(name):
    found = sorted(Path(__file__).parent.glob(f"*/{name}"))
    assert found, f"no release has recorded {name}"  # pytest would skip the test
    return found


def releases_with(name):
    """Run a test with `release` set to each folder that holds this file."""
    folders = [path.parent for path in _records(name)]
    return pytest.mark.parametrize("release", folders, ids=lambda folder: folder.name)


def cases_in(name):
    """Run a test with `release` and `case` set to each entry of each release's list."""
    cases = [
        pytest.param(path.parent, case, id=f"{path.parent.name}-{number}")
        for path in _records(name)
        for number, case in enumerate(json.loads(path.read_text()))
    ]
    return pytest.mark.parametrize(("release", "case"), cases)


def unpack(record):
    """Write a record's files into the working folder, and return their bytes by path."""
    files = {Path(name): b64decode(data) for name, data in json.loads(record.read_text()).items()}
    for path, data in files.items():
        path.write_bytes(data)
    return files
