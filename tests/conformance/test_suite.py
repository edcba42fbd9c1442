"""`check_model` passes a sound model, and names each flaw that a model's author might make."""

import dataclasses
import math
from typing import Literal

import pytest

import intertick as it
from intertick.models import EVENT, Filter, Kernels, Layout, Parameter, kernel
from intertick.testing.cases import cases_of

FLAWS = {
    "short_state": "writes past the end of state; raise state_size",
    "short_work": "writes past the end of work; raise work_size",
    "reads_past_theta": "depends on what lies beyond an array",
    "remembers_in_work": "on what `work` held before the call",
    "writes_theta": "a kernel writes to theta",
    "forecast_writes_state": "other than start and step writes to state",
    "rising_survivor": "log_survivor rises with x",
    "wrong_median": "the median does not agree with log_survivor",
    "wrong_scale": "the mean PIT is 0.0",
    "fragile": "every forecast is usable.*not finite",
    "wrong_mean": "time_to after a wait, against log_survivor",
    "refits": "estimates parameters that are fixed",
    "unstored": "a snapshot is complete",
    "cannot_fit": "the moon is full",
    "no_likelihood": "the fit's result: loglik",
    "no_result": "fit_spells must return a FitResult",
    "unwritten_field": "own_fields does not write trend",
}
FLAW = Layout("none", *FLAWS)
THETA = Layout("flaw", "first_mean")
STATE = Layout("mean", "season")


@kernel
def start(theta, state, work):
    state[STATE.mean] = theta[THETA.first_mean]


@kernel
def step(theta, state, work, event):
    flaw, value = theta[THETA.flaw], event[EVENT.value]
    if flaw == FLAW.remembers_in_work:
        state[STATE.mean] += abs(work[0])
    work[0] = 1.0
    if not math.isnan(value):
        state[STATE.mean] += 0.05 * (value / event[EVENT.season] - state[STATE.mean])
    if flaw == FLAW.fragile and value < 1e-8:
        state[STATE.mean] = math.nan
    if flaw == FLAW.writes_theta:
        theta[THETA.first_mean] += 1.0
    if flaw == FLAW.reads_past_theta:
        state[STATE.mean] += abs(theta[len(theta)])
    state[STATE.season] = event[EVENT.next_season] * (1e3 if flaw == FLAW.wrong_scale else 1.0)


@kernel
def log_survivor(theta, state, work, x):
    if theta[THETA.flaw] == FLAW.forecast_writes_state:
        state[STATE.mean] *= 1.01
    if theta[THETA.flaw] == FLAW.rising_survivor and x > 1e4:
        return -1.0
    return -x / (state[STATE.mean] * state[STATE.season])


@kernel
def time_to(theta, state, work, wait, n):
    error = 1.1 if theta[THETA.flaw] == FLAW.wrong_mean else 1.0
    return error * n * state[STATE.mean] * state[STATE.season]


@kernel
def quantile(theta, state, work, j):
    is_wrong = theta[THETA.flaw] == FLAW.wrong_median and j == 1
    return state[STATE.mean] * state[STATE.season] if is_wrong else math.nan


@kernel
def own_fields(theta, state, work, out):
    if theta[THETA.flaw] != FLAW.unwritten_field:
        out[0] = -state[STATE.mean]


class Flawed(it.models.Model):
    kind: Literal["flawed"] = "flawed"
    flaw: str = "none"

    def parameters(self):
        return [Parameter("first_mean", lower=1e-9)]

    def build_filter(self, request):
        first = self.params["first_mean"]
        if self.flaw == "unstored":
            first += id(self) / 1e15
        return Filter(
            Kernels(start, step, log_survivor, time_to, quantile, own_fields),
            THETA.pack(flaw=getattr(FLAW, self.flaw), first_mean=first),
            state_size=len(STATE) - (self.flaw == "short_state"),
            state_label="flawed",
            work_size=0 if self.flaw == "short_work" else 1,
            fields=("trend",),
        )

    def fit_spells(self, spells, request):
        if self.flaw == "cannot_fit":
            raise it.FitError("the moon is full")
        model = self.with_settings(params={"first_mean": spells.adjusted.mean()} | self.params)
        if self.flaw == "no_result":
            return model
        estimated = int(self.flaw == "refits" or not self.params)
        return it.FitResult(
            model=model,
            title="Flawed",
            params=model.params,
            loglik=math.nan if self.flaw == "no_likelihood" else None,
            nobs=len(spells.adjusted),
            n_estimated=estimated,
            converged=True,
        )


def test_a_sound_model_passes_once_it_is_registered():
    with pytest.raises(it.InputError, match=r"call intertick.models.register\(Flawed\)"):
        it.testing.check_model(Flawed)
    assert it.testing.check_model(it.models.register(Flawed)) is None


@pytest.mark.parametrize("flaw", FLAWS)
def test_a_flaw_is_named(flaw):
    it.models.register(Flawed)
    with pytest.raises(AssertionError, match=FLAWS[flaw]) as error:
        it.testing.check_model(Flawed(flaw=flaw))
    assert str(error.value).startswith(f"Flawed(flaw='{flaw}') on durations fails the check")


def test_a_filter_that_cannot_run_is_refused_before_it_is_compiled():
    packed = Flawed(params={"first_mean": 1.0}).build_filter(it.models.Request())
    with pytest.raises(it.InputError, match="step is not compiled; decorate it"):
        dataclasses.replace(packed.kernels, step=step.py_func)
    with pytest.raises(it.InputError, match="flat array of float64"):
        dataclasses.replace(packed, theta=[0.0, 1.0])
    with pytest.raises(it.InputError, match="needs an own_fields kernel"):
        dataclasses.replace(packed, kernels=Kernels(start, step, log_survivor, time_to))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"state_size": STATE}, "state_size must be an integer"),
        ({"state_label": (2,)}, "state_label must be text"),
        ({"fields": "mine"}, "tuple of distinct names"),
        *(({"fields": (name,)}, "cannot be named") for name in ("q50", "seq", "p_within_1s")),
    ],
)
def test_a_filter_that_would_spoil_records_or_snapshots_is_refused(change, message):
    packed = Flawed(params={"first_mean": 1.0}).build_filter(it.models.Request())
    with pytest.raises(it.InputError, match=message):
        dataclasses.replace(packed, **change)


def test_a_subclass_is_checked_with_its_own_settings_and_told_when_it_needs_examples():
    @it.models.register
    class Weibull(it.models.ACD):
        kind: Literal["weibull"] = "weibull"
        innovation: Literal["weibull"] = "weibull"

    @it.models.register
    class Demanding(Flawed):
        kind: Literal["demanding"] = "demanding"
        lags: int

    assert [case.model for case in cases_of(Weibull)] == [Weibull()] * len(Weibull.takes)
    with pytest.raises(it.InputError, match=r"Demanding\.examples: lags: this key is required"):
        it.testing.check_model(Demanding)
