"""Motion and rigs that may not be redistributed. They lie in `../shared/data`, where there is one."""

from pathlib import Path

import pytest

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def shared(pattern):
    """The first file or folder that matches, or skip the test."""
    found = sorted(DATA.glob(pattern))
    if not found:
        pytest.skip(f"needs ../shared/data/{pattern}")
    return found[0]
