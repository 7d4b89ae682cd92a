import os

import pytest
from hypothesis import settings

from whichlink.lab.launch import sandbox_command
from whichlink.lab.namespaces import LabUnavailableError

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_runtest_setup(item):
    if item.get_closest_marker("lab"):
        try:
            sandbox_command()
        except LabUnavailableError as error:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"no lab here: {error}")
