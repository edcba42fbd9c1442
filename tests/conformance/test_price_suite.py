"""`check_model` passes a sound model of prices, and names each flaw that one might have."""

import math
from typing import ClassVar, Literal

import numpy as np
import pytest

import intertick as it
from intertick.models import EVENT, Filter, Kernels, Layout, Parameter, kernel, part
from intertick.testing.cases import cases_of
from intertick.testing.suite import checks_of

USABLE, TRAINING = "every forecast is usable", "the risk is that of the training returns"
# For each flaw, the check that finds it and what that says.
FLAWS = {
    "idle_overruns": ("kernels keep to their arrays", "writes past the end of state"),
    "idle_reads_work": ("kernels keep to their arrays", "on what `work` held before the call"),
    "idle_writes_theta": ("kernels keep to their arrays", "a kernel writes to theta"),
    "idle_writes_event": ("kernels keep to their arrays", "idle writes to the event"),
    "unstored": ("one recursion serves fitting and the engine", "volatility"),
    "in_percent": (TRAINING, r"training returns are 0\.0\d+ times sd_1m"),
    "low_limit": (TRAINING, "of the training returns pass var99_1m, not about 1.0%"),
    "high_limit": (TRAINING, "0.0% of the training returns pass var90_1m"),
    "fragile": (USABLE, "sd_100ms is not finite"),
    "fades_to_nothing": (USABLE, r"sd_100ms is not positive.*'waited'"),
    "flat_sd": (USABLE, "sd_1h is not above sd_1m"),
    "negative_limit": (USABLE, "var99_100ms is not positive"),
    "levels_cross": (USABLE, "var99_1h is not above var90_1h"),
    "no_excess": (USABLE, "es99_100ms is not above var99_100ms"),
    "has_durations": (USABLE, "is about durations, but is not null"),
    "idle_jumps": ("the forecast after no wait is the record", "after a wait of 1 ns"),
}
FLAW = Layout("none", *FLAWS)
THETA = Layout("flaw", "variance", parts=["horizons"])
STATE = Layout("variance")  # per second
MULTIPLES = Layout("sd", "var90", "var99", "es99")
WIDTH = len(MULTIPLES)


@kernel
def start(theta, state, work):
    state[STATE.variance] = theta[THETA.variance]


@kernel
def step(theta, state, work, event):
    if theta[THETA.flaw] == FLAW.fragile and abs(event[EVENT.log_return]) > 0.4:
        state[STATE.variance] = math.inf


@kernel
def idle(theta, state, work, event):
    flaw = theta[THETA.flaw]
    if flaw == FLAW.idle_overruns:
        state[len(state)] = 1.0
    if flaw == FLAW.idle_reads_work:
        state[STATE.variance] *= abs(work[0])
    if flaw == FLAW.idle_writes_theta:
        theta[THETA.variance] *= 2.0
    if flaw == FLAW.idle_writes_event:
        event[EVENT.size] = 1.0
    if flaw == FLAW.fades_to_nothing:
        state[STATE.variance] *= math.exp(-event[EVENT.elapsed] / 10)
    if flaw == FLAW.idle_jumps:
        state[STATE.variance] *= 0.9


@kernel
def own_fields(theta, state, work, out):
    flaw, horizons = theta[THETA.flaw], part(theta, THETA.horizons)
    out[0] = math.sqrt(state[STATE.variance]) * (100.0 if flaw == FLAW.in_percent else 1.0)
    for row in range(len(horizons)):
        seconds, own = horizons[row], out[1 + WIDTH * row :]
        sd = out[0] * math.sqrt(min(seconds, 60.0) if flaw == FLAW.flat_sd else seconds)
        own[MULTIPLES.sd] = sd
        own[MULTIPLES.var90] = sd * (20.0 if flaw == FLAW.high_limit else 1.28)
        own[MULTIPLES.var99] = sd * (1.3 if flaw == FLAW.low_limit else 2.8)
        own[MULTIPLES.es99] = sd * (2.8 if flaw == FLAW.no_excess else 3.5)
        if flaw == FLAW.negative_limit and row == 0:
            own[MULTIPLES.var99] *= -1.0
        if flaw == FLAW.levels_cross and seconds > 60.0:
            own[MULTIPLES.var99] = sd


@kernel
def log_survivor(theta, state, work, x):
    return -x


@kernel
def time_to(theta, state, work, wait, n):
    return 1.0 * n


class Steady(it.models.Model):
    kind: Literal["steady"] = "steady"
    flaw: str = "none"
    takes: ClassVar = frozenset({"prices"})
    reads_returns: ClassVar = True

    def parameters(self):
        return [Parameter("variance", lower=1e-30)]

    def build_filter(self, request):
        variance = self.params["variance"]
        if self.flaw == "unstored":
            variance *= np.random.default_rng().uniform(1.0, 1.01)
        spells = (log_survivor, time_to) if self.flaw == "has_durations" else ()
        names = [f"{kind}_{horizon}" for horizon in request.horizon_names for kind in MULTIPLES]
        return Filter(
            Kernels(start, step, *spells, own_fields=own_fields, idle=idle),
            THETA.pack(flaw=getattr(FLAW, self.flaw), variance=variance, horizons=request.horizons),
            state_size=len(STATE),
            state_label="steady",
            work_size=1,
            fields=("volatility", *names),
        )

    def fit_spells(self, spells, request):
        variance = np.sum(spells.column(EVENT.log_return) ** 2) / spells.column(EVENT.value).sum()
        model = self.with_settings(params={"variance": variance} | self.params)
        return it.FitResult(
            model=model,
            title="Steady",
            params=model.params,
            loglik=None,
            nobs=len(spells.adjusted),
            n_estimated=int(not self.params),
            converged=True,
        )


def test_a_sound_model_of_prices_passes():
    assert it.testing.check_model(it.models.register(Steady)) is None


@pytest.mark.parametrize("flaw", FLAWS)
def test_a_flaw_is_found_by_its_check(flaw):
    it.models.register(Steady)
    (case,), (name, message) = cases_of(Steady(flaw=flaw)), FLAWS[flaw]
    (check,) = (each for each in checks_of(case) if each.__name__ == name.replace(" ", "_"))
    with pytest.raises(AssertionError, match=message):
        check(case)


def test_a_model_takes_prices_or_spells_but_not_both():
    @it.models.register
    class Both(Steady):
        kind: Literal["both"] = "both"
        takes: ClassVar = frozenset({"prices", "durations"})

    with pytest.raises(it.InputError, match="can take nothing else"):
        it.testing.check_model(Both)
