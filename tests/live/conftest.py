"""Everything in this folder sends real packets through real Open vSwitch."""

import os
from pathlib import Path

import pytest

from brp_ryu.lab import why_not_runnable


def pytest_collection_modifyitems(items):
    for item in items:
        if Path(__file__).parent in item.path.parents:
            item.add_marker(pytest.mark.live)


@pytest.fixture(scope="session", autouse=True)
def lab_is_runnable():
    if reason := why_not_runnable():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
