import os
import sys

import pytest
from hypothesis import Phase, settings

from followthrough.models.backends.runtime import load

# Shrinking a failure would take minutes where one example takes a second.
settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, database=None, phases=[Phase.generate]
)
settings.load_profile("seeded")
_STATUS = pytest.StashKey[int]()


@pytest.fixture(scope="session")
def model():
    return load()


def pytest_sessionfinish(session, exitstatus):
    session.config.stash[_STATUS] = int(exitstatus)


@pytest.hookimpl(trylast=True)
def pytest_unconfigure(config):
    """The bpy module can hang as Python shuts down."""
    if "bpy" in sys.modules and _STATUS in config.stash:
        sys.stdout.flush()
        os._exit(config.stash[_STATUS])
