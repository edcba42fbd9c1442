import importlib
import logging
import os
import subprocess
import sys
import types

import numpy as np
import pytest

from intertick.numerics import jit

CALLER = """
from inner import scaled
from intertick.numerics.jit import kernel

@kernel
def total(x):
    return scaled(x) + 1.0
"""
CALLEE = """
from intertick.numerics.jit import kernel

@kernel
def scaled(x):
    return {} * x
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Import a kernel afresh, as a new process would; it calls one in another file."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "outer.py").write_text(CALLER)

    def load(factor):
        (tmp_path / "inner.py").write_text(CALLEE.format(factor))
        jit._announce_compiling.cache_clear()
        importlib.invalidate_caches()
        forget()
        return importlib.import_module("outer")

    def forget():
        for name in ("outer", "inner"):
            sys.modules.pop(name, None)

    yield load
    forget()


def test_a_change_in_another_file_is_never_served_from_the_cache(load, caplog):
    caplog.set_level(logging.INFO, "intertick")
    assert load(2.0).total(1.0) == 3.0 and "Compiling" in caplog.text
    caplog.clear()
    assert load(2.0).total(1.0) == 3.0 and "Compiling" not in caplog.text
    assert load(5.0).total(1.0) == 6.0 and "Compiling" in caplog.text


def test_a_kernel_that_a_kernel_called_can_still_be_called_from_python(load):
    for _ in range(2):
        module = load(2.0)
        assert (module.total(1.0), module.scaled(4.0)) == (3.0, 8.0)


def test_kernels_run_where_no_cache_can_be_written(load, tmp_path, monkeypatch):
    (tmp_path / "__pycache__").write_text("a file where the folder should be")
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(tmp_path / "__pycache__"))
    assert load(2.0).total(1.0) == 3.0
    assert not list(tmp_path.rglob("*.nbi"))


def test_a_damaged_cache_is_compiled_again(load, tmp_path):
    load(2.0).total(1.0)
    cached = [*tmp_path.rglob("*.nbi"), *tmp_path.rglob("*.nbc")]
    assert cached
    for path in cached:
        path.write_bytes(path.read_bytes()[:20])
    assert load(2.0).total(1.0) == 3.0


SHORT_STATE = """
import numpy as np
from intertick.models import Layout, kernel, part

STATE = Layout("first", "second")
THETA = Layout(parts=["weights"])

@kernel
def second(state):
    return state[STATE.second]

@kernel
def weight_count(theta):
    return len(part(theta, THETA.weights))

for function, array in [(second, np.ones(2)), (weight_count, THETA.pack(weights=[1, 2]))]:
    try:
        print(function(array[:-1]))
    except IndexError:
        print("IndexError")
"""


def test_bounds_checks_are_not_lost_to_a_cache_of_unchecked_code(tmp_path):
    (tmp_path / "short.py").write_text(SHORT_STATE)

    def output(checks):
        env = os.environ | {"NUMBA_BOUNDSCHECK": checks}
        return subprocess.check_output([sys.executable, tmp_path / "short.py"], env=env, text=True)

    assert output("0").split() == ["1.0", "2"]
    assert output("1").split() == ["IndexError"] * 2


def test_a_kernel_reached_through_any_packages_module_is_not_served_stale(load, tmp_path):
    (tmp_path / "outer.py").write_text(
        "import inner\nfrom intertick.models import kernel\n\n"
        "@kernel\ndef total(x):\n    return inner.scaled(x)\n"
    )
    assert (load(2.0).total(1.0), load(5.0).total(1.0)) == (2.0, 5.0)


def test_code_that_was_loaded_before_an_edit_is_not_cached_as_the_edited_code(load, tmp_path):
    loaded = load(2.0)
    (tmp_path / "inner.py").write_text(CALLEE.format(5.0))
    assert (loaded.total(1.0), load(5.0).total(1.0)) == (3.0, 6.0)


@pytest.mark.parametrize("kind", [int, np.int64])
def test_constants_from_elsewhere_are_each_part_of_the_cache_key(tmp_path, monkeypatch, kind):
    source = "import places\nfrom intertick.models import kernel\n"
    source += "both = kernel(lambda: (places.A, places.B))"
    (tmp_path / "reader.py").write_text(source)
    monkeypatch.setitem(sys.modules, "places", places := types.ModuleType("places"))
    for pair in [(1, 12), (11, 2)]:
        places.A, places.B = map(kind, pair)
        module = types.ModuleType("reader")
        monkeypatch.setitem(sys.modules, "reader", module)
        exec(compile(source, tmp_path / "reader.py", "exec"), vars(module))
        assert module.both() == pair
