"""The shipped config on real ticks: fitted on two months, replayed on those and a third."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest

import intertick as it
from intertick.engine.fitting.all_symbols import collect_spells
from intertick.estimation.spells import EVENT
from tests.models.hamilton.literal import Dense

CONFIG = Path(__file__).parents[3] / "configs" / "regimes.toml"
LATER = pl.col("time").dt.year() == 1991


@pytest.fixture(scope="module")
def ticks(data):
    return it.read_ticks(data / "ibm-1990.csv.gz", timezone="America/New_York")


@pytest.fixture(scope="module")
def models(ticks):
    return it.fit(ticks, it.load_config(CONFIG), end="1991-01-01")


@pytest.mark.parametrize("name", ["fhmd", "msmd"])
def test_the_replay_is_the_dense_filter_of_the_fit(ticks, models, name):
    early, result = ticks.filter(~LATER), models.result("IBM", name)
    spells, dense = collect_spells(early, models.config, name)["IBM"], Dense(result.model)
    loglik, beliefs = dense.run(spells.adjusted)
    assert result.converged and result.nobs > 1500
    assert result.loglik == pytest.approx(loglik, rel=1e-12)

    engine = it.Engine(models)
    records = engine.process(early)[name]
    # A session's first event closes no spell, and leaves the belief as it was.
    beliefs, seasons = beliefs[np.cumsum(spells.closed)], spells.events[:, EVENT.next_season]
    means = np.outer(seasons, dense.means)
    regimes = records.select(f"regime_{j + 1}" for j in range(result.model.k))
    np.testing.assert_allclose(regimes, beliefs @ dense.slow, rtol=1e-10)
    np.testing.assert_allclose(records["expected_duration"], (beliefs * means).sum(1), rtol=1e-10)
    for x, probability in [
        (60.0, records["p_within_1m"]),
        (records["q05"], 0.05),
        (records["q95"], 0.95),
    ]:
        below = (beliefs * dense.law.cdf(np.reshape(np.asarray(x), (-1, 1)) / means)).sum(1)
        np.testing.assert_allclose(below, probability, rtol=1e-9)
    np.testing.assert_allclose(engine.state("IBM", name)["probabilities"], beliefs[-1], rtol=1e-10)


@pytest.mark.parametrize("name", ["fhmd", "msmd"])
def test_a_later_month_is_forecast_better_than_by_its_own_frequency(ticks, models, name):
    scored = (
        it.Engine(models)
        .process(ticks)[name]
        .select("time", "pit", ended=pl.col("duration") <= 300, p=pl.col("p_within_5m").shift())
        .filter(LATER)
        .drop_nulls()
    )
    ended = scored["ended"].to_numpy()
    assert len(scored) > 1000 and abs(scored["pit"].mean() - 0.5) < 0.05
    assert np.mean((scored["p"].to_numpy() - ended) ** 2) < ended.var()
