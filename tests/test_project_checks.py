"""The checks around the tests: types as users see them, import cycles, and missing data."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import intertick as it

ROOT = Path(__file__).parents[1]


def python(*arguments, cwd=ROOT, **variables):
    command, env = [sys.executable, *map(str, arguments)], os.environ | variables
    return subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True)


def test_a_type_checker_sees_every_public_name_and_no_other(tmp_path):
    modules = {"it": it, "it.models": it.models, "it.testing": it.testing}
    names = [f"{prefix}.{name}" for prefix, module in modules.items() for name in module.__all__]
    lines = [
        "import intertick as it",
        "it.models.ACDD",
        "it.Engin",
        "reveal_type(it.models.ACD(innovation='burr').fit([1.0]).model.simulate(5).shape)",
        "it.models.Auto(candidates=[it.models.FHMD(k=3), it.models.PACD(profile_variance=[1])])",
        "it.models.Hazard(bounds=['1s', 5]), it.models.SACPH(covariates=['size'])",
        *(f"reveal_type({name})" for name in names),
    ]
    (tmp_path / "user.py").write_text("\n".join(lines))
    # Away from the project's settings, which a user does not have.
    output = python("-m", "mypy", "--follow-imports=silent", "user.py", cwd=tmp_path).stdout
    assert re.findall(r":(\d+): error", output) == ["2", "3"], output
    revealed = re.findall(r'Revealed type is "(.*)"', output)
    assert len(revealed) == len(names) + 1 and "Any" not in revealed


@pytest.mark.parametrize(
    ("source", "is_cycle"),
    [
        ("", False),
        ("from typing import TYPE_CHECKING\nif TYPE_CHECKING:\n    from shop import model", True),
        ("def later():\n    from shop import VERSION", True),
    ],
)
def test_lint_finds_an_import_cycle_however_it_is_hidden(tmp_path, source, is_cycle):
    (tmp_path / "shop").mkdir()
    (tmp_path / "shop" / "__init__.py").write_text("from shop import model\nVERSION = 1")
    (tmp_path / "shop" / "model.py").write_text("from shop import fitting")
    (tmp_path / "shop" / "fitting.py").write_text(source)
    done = python(ROOT / ".ci" / "import_cycles.py", "shop", PYTHONPATH=str(tmp_path))
    assert (done.returncode, "Import cycle: shop" in done.stderr) == (is_cycle, is_cycle)


@pytest.mark.parametrize(("no_skips", "code", "word"), [("", 0, "skipped"), ("1", 1, "error")])
def test_only_the_projects_own_switch_makes_missing_data_an_error(tmp_path, no_skips, code, word):
    variables = {"CI": "true", "INTERTICK_DATA": str(tmp_path / "none")}
    test = ("tests/models/pacd/test_daily_volume.py", "-q", "-p", "no:cacheprovider")
    done = python("-m", "pytest", *test, INTERTICK_NO_SKIPS=no_skips, **variables)
    assert done.returncode == code and word in done.stdout.splitlines()[-1], done.stdout
    assert "no market data" in done.stdout
