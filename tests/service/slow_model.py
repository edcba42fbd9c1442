"""A model of another package, whose `start` kernel compiles slowly and then not at all.

With SLOW_MODEL_FOLDER set, compiling takes a second for each of SLOW_MODEL_STEPS functions. It then
writes the file `blocked` in that folder and waits, holding numba's lock, for the file `released`.
"""

import os
import time
import zlib
from pathlib import Path
from typing import Literal

from intertick_ewma import EWMA, STATE, THETA, log_survivor, step, time_to
from numba.extending import overload

from intertick.models import Filter, Kernels, kernel

FOLDER = os.environ.get("SLOW_MODEL_FOLDER", "")
STEPS = int(os.environ.get("SLOW_MODEL_STEPS", "0"))
# The kernel uses this, so no other test's cached code can stand in for it.
SALT = zlib.crc32(FOLDER.encode())


def nothing(salt):
    return 0.0


def slow_to_compile(inner, wait):
    def outer(salt):
        return inner(salt)

    @overload(outer)
    def _(salt):
        wait()
        return lambda salt: inner(salt)

    return outer


def block():
    if FOLDER:
        Path(FOLDER, "blocked").touch()
        while not Path(FOLDER, "released").exists():
            time.sleep(0.05)


overload(nothing)(lambda salt: nothing)
zero = slow_to_compile(nothing, block)
for _ in range(STEPS):
    zero = slow_to_compile(zero, lambda: time.sleep(1))


@kernel
def start(theta, state, work):
    state[STATE.mean] = theta[THETA.first_mean] + zero(SALT)


class Slow(EWMA):
    kind: Literal["slow"] = "slow"

    def build_filter(self, request):
        theta = THETA.pack(**self.parameter_values())
        return Filter(Kernels(start, step, log_survivor, time_to), theta, len(STATE), "slow")
