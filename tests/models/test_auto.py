import numpy as np
import pytest
from scipy import stats

import intertick as it
from intertick.models import ACD, Auto
from tests.markets import config, market

DYNAMICS = {"omega": 0.1, "alpha": [0.1], "beta": [0.8]}
LAWS = {"weibull": {"shape": 0.6}, "lognormal": {"sigma": 1.0}}
CANDIDATES = [{"kind": "acd", "innovation": law} for law in LAWS]


@pytest.mark.parametrize("law", LAWS)
def test_the_true_model_is_chosen_and_refitted_on_everything(law):
    durations = ACD(innovation=law, params=DYNAMICS | LAWS[law]).simulate(4000, seed=1)
    result = Auto(candidates=CANDIDATES).fit(durations)
    assert result.model == ACD(innovation=law).fit(durations).model
    assert "chosen from 2 on the last 25% of the events" in result.summary()


def test_the_score_is_the_held_out_log_probability_of_each_decile():
    durations = np.random.default_rng(2).exponential(size=1000)
    constant = {"omega": 1.0, "alpha": [0.0], "beta": [0.0]}
    result = Auto(candidates=[{"kind": "acd", "params": constant}]).fit(durations)
    (score,) = (value for name, value in result.statistics.items() if "holdout" in name)
    edges = np.r_[0, np.quantile(durations[:749], np.arange(1, 10) / 10), np.inf]
    literal = np.log(np.diff(stats.expon.cdf(edges))[np.searchsorted(edges, durations[749:]) - 1])
    assert score == pytest.approx(literal.mean(), abs=0.005)


def test_a_candidate_that_cannot_be_fitted_is_left_out_and_named():
    durations = ACD(params=DYNAMICS).simulate(40, seed=3)
    result = Auto(candidates=[{"kind": "acd"}, {"kind": "acd", "params": DYNAMICS}]).fit(
        np.tile(durations, 2)[:60]
    )
    assert result.n_estimated == 0 and "left out acd: only 44 spells" in result.summary()
    with pytest.raises(it.FitError, match="no candidate could be fitted"):
        Auto(candidates=[{"kind": "acd"}]).fit(np.tile(durations, 2)[:60])


@pytest.mark.parametrize("clock", [{"kind": "trade"}, {"kind": "bar", "interval": "5m"}])
def test_the_default_candidates_suit_the_clock_and_show_reports_the_choice(run, tmp_path, clock):
    models = it.fit(market(symbols=["A"]), config(clock, {"kind": "auto"}))
    scores = {k: v for k, v in models.result("A", "f").statistics.items() if "holdout" in k}
    assert len(scores) >= 2
    models.save(tmp_path / "m.json")
    best = max(scores, key=scores.get).removeprefix("holdout score of ")
    assert f"auto: {best}" in run("show", tmp_path / "m.json").out


def test_a_model_of_returns_is_no_candidate():
    with pytest.raises(it.InputError, match="ecogarch cannot be a candidate"):
        Auto(candidates=[{"kind": "ecogarch"}])
