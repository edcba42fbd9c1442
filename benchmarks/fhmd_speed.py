"""The FHMD filter's step against a dense numpy filter and hmmlearn, and the k = 26 fit live."""

import argparse

import numpy as np
import polars as pl
from hmmlearn.base import BaseHMM

import intertick as it
from benchmarks.common import best_seconds, print_table
from intertick.estimation.spells import Spells
from intertick.models import FHMD
from intertick.models.filter import Request
from intertick.models.hamilton.kernels import step
from intertick.models.series import new_state
from intertick.numerics.jit import kernel
from tests.models.hamilton.literal import IBM, Dense


@kernel
def run_steps(theta, state, work, events):
    for i in range(len(events)):
        step(theta, state, work, events[i])


class Rivals(BaseHMM):
    """Dense filters, with the Burr density written out as tightly as numpy allows."""

    def __init__(self, model, implementation):
        dense = Dense(model)
        super().__init__(len(dense.means), implementation=implementation)
        self.startprob_, self.transmat_ = dense.stationary, dense.transition
        self.a, self.power = dense.law.args
        self.rates = (dense.means * dense.law.kwds["scale"]) ** -self.a

    def _compute_likelihood(self, x):
        t = x**self.a * self.rates
        return t * (1 + t) ** (-self.power - 1) * (self.a * self.power / x)

    def numpy_filter(self, durations):
        belief, loglik = self.startprob_, 0.0
        for density in self._compute_likelihood(durations[:, None]):
            joint = belief * density
            evidence = joint.sum()
            loglik += np.log(evidence)
            belief = joint / evidence @ self.transmat_
        return loglik, belief


def compare_steps(runs, n=2000):
    model = FHMD(k=8, innovation="burr", params=IBM)
    durations = model.simulate(n, seed=1)
    packed, events = model.build_filter(Request()), Spells.from_values(durations).events
    # hmmlearn's scaled pass is several times faster than its default in logs.
    rivals = Rivals(model, "scaling")

    def ours():
        state, work = new_state(packed)
        run_steps(packed.theta, state, work, events)
        return state[1:]

    loglik, belief = rivals.numpy_filter(durations)
    np.testing.assert_allclose(ours(), belief, rtol=1e-10)
    np.testing.assert_allclose(
        [model.fit(durations).loglik, rivals.score(durations[:, None])], loglik, rtol=1e-10
    )
    contenders = {
        "intertick": ours,
        "dense numpy filter": lambda: rivals.numpy_filter(durations),
        "hmmlearn, scaled forward pass": lambda: rivals.score(durations[:, None]),
    }
    seconds = best_seconds(*contenders.values(), repeats=runs)
    print_table(
        ["k = 8, Burr", "µs a step", "ratio"],
        [
            (name, f"{1e6 * taken / n:.2f}", f"{taken / seconds[0]:.1f}")
            for name, taken in zip(contenders, seconds, strict=True)
        ],
    )


def live_cost(forecast, runs, n=2000):
    """Microseconds for a whole record: from `update`, from `process`, and after a wait."""
    model = FHMD(k=26, innovation="burr", forecast=forecast, params=IBM)
    gaps = np.ceil(1e9 * model.simulate(n, seed=2)).astype(np.int64)
    times = 1_700_000_000 * 10**9 + np.cumsum(gaps)
    table = pl.DataFrame({"time": times}).select(
        pl.col("time").cast(pl.Datetime("ns", "UTC")), symbol=pl.lit("IBM"), price=100.0, size=1.0
    )
    ticks = [it.Tick("IBM", time, 100.0, 1.0) for time in times.tolist()]
    forecaster = {
        "name": "live",
        "clock": {"kind": "trade"},
        "seasonality": {"kind": "none"},
        "model": model.model_dump(),
        "horizons": ["100ms", "1s", "10s"],
        "quantiles": [0.05, 0.5, 0.95],
        "steps": [5, 10],
    }
    models = it.fit(table, {"forecaster": [forecaster]})

    def one_by_one():
        engine = it.Engine(models)
        return [record.expected_duration for tick in ticks for record in engine.update(tick)]

    waiting, waits = it.Engine(models), (times[-1] + gaps[: n // 10]).tolist()
    assert one_by_one() == waiting.process(table)["live"]["expected_duration"].to_list()
    seconds = best_seconds(
        one_by_one,
        lambda: it.Engine(models).process(table),
        lambda: [waiting.forecast("IBM", now) for now in waits],
        repeats=runs,
    )
    return 1e6 * np.array(seconds) / [n, n, len(waits)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=7)
    runs = parser.parse_args().runs
    compare_steps(runs)
    print_table(
        ["k = 26, µs a record", "tick by tick", "in a batch", "after a wait"],
        [
            (forecast, *(f"{cost:.1f}" for cost in live_cost(forecast, runs)))
            for forecast in ("filter", "linear")
        ],
    )


if __name__ == "__main__":
    main()
