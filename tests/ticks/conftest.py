import logging

import pytest


@pytest.fixture
def write(tmp_path):
    """Write text or bytes to a file in a scratch folder, and give its path."""

    def write(content, name="ticks.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def notices(caplog):
    caplog.set_level(logging.INFO, logger="intertick")
    return caplog
