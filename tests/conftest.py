import os
from pathlib import Path

import pytest

DATA = Path(os.environ.get("INTERTICK_DATA", Path(__file__).parents[2] / "shared" / "data"))


@pytest.fixture(scope="session")
def data():
    """The folder of real market data, which is licensed separately and never committed."""
    if not DATA.is_dir():
        reason = f"no market data in {DATA}; set INTERTICK_DATA to its folder"
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)
    return DATA
