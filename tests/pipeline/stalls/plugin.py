"""Gives each test stalls of its own, and lists them if it fails."""

import pytest
from sitecustomize import STALLS


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    STALLS.restart()
    try:
        return (yield)
    finally:
        item.add_report_section("call", "stalls", " ".join(STALLS.places))
