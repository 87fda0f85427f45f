"""Outside tools that some tests need."""

import os
import shutil

import pytest


def missing(reason):
    """Skip the test, unless this is CI, which installs every tool and allows no such skip."""
    if os.environ.get("OREPILOT_REQUIRE_TOOLS"):
        pytest.fail(reason)
    pytest.skip(reason)


def need(program):
    """The path of a program on PATH."""
    return shutil.which(program) or missing(f"{program} is not installed")
