import gc
import os
import shutil

import pytest
from hypothesis import settings

from whichlink.lab import frr
from whichlink.lab.client import with_admin_tools
from whichlink.lab.launch import sandbox_command
from whichlink.lab.namespaces import LabUnavailableError

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# A worker that took one of these last would keep the others waiting.
LONGEST_FILES = """
    guides probe_scenarios probing_methods production_lab passive_lab exact_tap
    watch_lab watch_routes_lab discovery_lab
"""


def pytest_collection_modifyitems(config, items):
    for mark in ("deploy", "slow"):
        if mark not in config.option.markexpr:
            items[:] = [item for item in items if not item.get_closest_marker(mark)]
    items.sort(key=lambda item: item.path.stem.removeprefix("test_") not in LONGEST_FILES.split())


def pytest_collection_finish(session):
    """The modules and the tests are never garbage, and searching them takes much of the time."""
    gc.freeze()
    gc.set_threshold(100_000)


def pytest_runtest_setup(item):
    give_up = pytest.fail if os.environ.get("CI") else pytest.skip
    for command in (name for marker in item.iter_markers("needs") for name in marker.args):
        if not shutil.which(command, path=with_admin_tools()["PATH"]):
            give_up(f"{command} is not installed")
    if item.get_closest_marker("lab"):
        try:
            sandbox_command()
            if item.get_closest_marker("ospf"):
                frr.check_available("ospf")
        except LabUnavailableError as error:
            give_up(f"no lab here: {error}")
