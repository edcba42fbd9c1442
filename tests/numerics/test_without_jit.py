"""With NUMBA_DISABLE_JIT=1 kernels are plain Python, in which a debugger can stop."""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
FIT_EVERY_KIND = """
import inspect

import intertick as it
from intertick.models.registry import BUILT_IN, model_class
from intertick.numerics import vector_math
from tests.markets import config, market

assert inspect.isfunction(vector_math.exp)
ticks = market(symbols=["A"], days=1, pace=150.0)
quick = {"fhmd": {"k": 1, "starts": 1}, "msmd": {"k": 1, "starts": 1}, "sacph": {"bounds": 2}}
for kind in BUILT_IN.keys() - {"auto", "risk"}:
    model = model_class(kind)(**quick.get(kind, model_class(kind).examples[-1]))
    models = it.fit(ticks, config(model=model, allow_unconverged=True))
    assert it.Engine(models).process(ticks)["f"]["q50"].min() > 0

# A fit of risk takes time in proportion to the seconds that the ticks cover.
ticks = market(symbols=["A"], days=1, pace=3.0).head(200)
models = it.fit(ticks, config(model={"kind": "risk"}, horizons=["10s"]))
assert it.Engine(models).process(ticks)["f"]["sd_10s"].min() > 0
"""


def without_jit(*arguments):
    env = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(
        [sys.executable, *arguments], cwd=ROOT, env=env, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]


def test_every_stored_model_forecasts_as_it_does_compiled():
    tests = ("tests/released/test_forecasts.py", "-k", "own")
    without_jit("-m", "pytest", "-q", "-p", "no:cacheprovider", *tests)


def test_every_kind_of_model_can_be_fitted():
    without_jit("-c", FIT_EVERY_KIND)
