"""Exponential durations whose mean is a moving average of the earlier ones."""

import math
from typing import Literal

import numpy as np

from intertick import FitResult
from intertick.models import EVENT, Filter, Kernels, Layout, Model, Parameter, kernel

THETA = Layout("weight", "first_mean")
STATE = Layout("mean", "season")  # the mean has the seasonal factor taken out


@kernel
def start(theta, state, work):
    state[STATE.mean] = theta[THETA.first_mean]


@kernel
def step(theta, state, work, event):
    if not math.isnan(event[EVENT.value]):  # a day's first event ends no spell
        adjusted = event[EVENT.value] / event[EVENT.season]
        state[STATE.mean] += theta[THETA.weight] * (adjusted - state[STATE.mean])
    state[STATE.season] = event[EVENT.next_season]


@kernel
def log_survivor(theta, state, work, x):
    return -x / (state[STATE.mean] * state[STATE.season])


@kernel
def time_to(theta, state, work, wait, n):
    # After a wait the rest of the spell has the same mean, but later ones are expected longer.
    return n * state[STATE.mean] * state[STATE.season] + (n - 1) * theta[THETA.weight] * wait


class EWMA(Model):
    kind: Literal["ewma"] = "ewma"

    def parameters(self):
        return [Parameter("weight", lower=0, upper=0.5), Parameter("first_mean", lower=1e-9)]

    def build_filter(self, request):
        theta = THETA.pack(**self.parameter_values())
        return Filter(Kernels(start, step, log_survivor, time_to), theta, len(STATE), "ewma")

    def fit_spells(self, spells, request):
        x = spells.adjusted

        def trial(weight):
            params = {"weight": weight, "first_mean": x.mean()} | self.params
            model = self.with_settings(params=params)
            means = model.predict(x)
            return FitResult(
                model=model,
                title="Moving average",
                params=model.params,
                loglik=-float(np.sum(np.log(means) + x / means)),
                nobs=len(x),
                n_estimated=len(params) - len(self.params),
                converged=True,
                fixed=tuple(self.params),
            )

        return max(map(trial, np.geomspace(0.001, 0.5, 30)), key=lambda result: result.loglik)
