import logging
import os
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from intertick.cli import run_command

DATA = Path(os.environ.get("INTERTICK_DATA", Path(__file__).parents[2] / "shared" / "data"))


@pytest.fixture(scope="session")
def data():
    """The folder of real market data, which is licensed separately and never committed."""
    if not DATA.is_dir():
        reason = f"no market data in {DATA}; set INTERTICK_DATA to its folder"
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)
    return DATA


@pytest.fixture
def run(monkeypatch, capsys):
    """Run a command in this process. The first argument may hold several words."""

    def run(words, *more):
        log = logging.getLogger("intertick")
        level, handlers = log.level, log.handlers
        monkeypatch.setattr(sys, "argv", ["intertick", *words.split(), *map(str, more)])
        try:
            with pytest.raises(SystemExit) as stop:
                run_command()
        finally:
            log.setLevel(level)
            log.handlers = handlers
        out, err = capsys.readouterr()
        return SimpleNamespace(code=stop.value.code, out=out, err=err)

    return run


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keep tests that share compiled kernels, or the broker, in one of xdist's processes."""
    for item in items:
        folders = item.path.relative_to(Path(__file__).parent).parts[:-1]
        case = getattr(item, "callspec", SimpleNamespace(params={})).params.get("models")
        if folders == ("conformance",) and case:
            folders = ("models", case[0])
        item.add_marker(pytest.mark.xdist_group("-".join(folders[:2]) or item.path.stem))
