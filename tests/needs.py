"""What a test does when the data or a tool that it needs is missing."""

import os

import pytest


def lacking(reason):
    """Skip; but fail under INTERTICK_NO_SKIPS=1, so that the project's CI cannot pass untested."""
    (pytest.fail if os.environ.get("INTERTICK_NO_SKIPS") == "1" else pytest.skip)(reason)
