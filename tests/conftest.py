import logging
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from intertick.cli import run_command
from intertick.models import registry
from tests.needs import lacking

DATA = Path(os.environ.get("INTERTICK_DATA", Path(__file__).parents[2] / "shared" / "data"))


@pytest.fixture(scope="session")
def data():
    """The folder of real market data, which is licensed separately and never committed."""
    if not DATA.is_dir():
        lacking(f"no market data in {DATA}; set INTERTICK_DATA to its folder")
    return DATA


@pytest.fixture(scope="session")
def example_package(tmp_path_factory):
    """A folder into which pip has installed the docs' example model, and nothing else."""
    folder, source = tmp_path_factory.mktemp("site"), Path(__file__).parents[1] / "examples"
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--disable-pip-version-check"]
    install = [sys.executable, "-m", "pip", "install", "--quiet", *offline, "--target", folder]
    subprocess.run([*install, source / "ewma_model"], check=True)
    return folder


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


@pytest.fixture(autouse=True)
def _forget_registered_models(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keep tests that share compiled kernels in one of xdist's processes."""
    for item in items:
        folders = item.path.relative_to(Path(__file__).parent).parts[:-1]
        case = getattr(item, "callspec", SimpleNamespace(params={})).params.get("case")
        if folders == ("conformance",) and case:
            folders = ("models", case.model.kind)
        if folders == ("service",):  # too long for one process, so each starts its own broker
            folders = ("service", item.path.stem)
        item.add_marker(pytest.mark.xdist_group("-".join(folders[:2]) or item.path.stem))
