"""Negative coefficients and the choice of order, as in the paper's Table 4."""

import numpy as np
import pytest
from scipy import stats

import intertick as it
from intertick.errors import InputError
from intertick.models import ECOGARCH
from tests.models.ecogarch.market import config, ticks_at

VOLATILITY = {"a1": 0.0971, "theta": -0.1525, "gamma": 0.1041, "mu": -16.0, "rate": 1.0}
# Every row with a negative coefficient: ω, α1, α2, β1 and β2, by the day of May 2002.
TABLE_4 = {
    6: (0.1283, -0.0017, 0.0210, 1.5040, -0.8127),
    7: (0.1440, 0.0911, 0.0407, -0.0170, 0.5835),
    9: (0.4184, 0.1317, 0.1107, -0.4870, 0.3426),
    13: (0.3247, 0.0514, 0.0490, 0.5774, -0.4942),
    14: (0.1321, 0.0892, 0.1038, -0.1713, 0.6794),
    15: (0.0405, 0.0524, 0.0931, -0.0119, 0.7729),
    16: (0.1131, 0.0905, 0.1082, -0.1923, 0.7434),
    17: (0.0716, 0.0494, 0.0239, 0.9628, -0.197),
    21: (0.0888, 0.0462, 0.0893, -0.0273, 0.7013),
    23: (0.1768, 0.0724, 0.0616, -0.2586, 0.7525),
    24: (0.1434, 0.0725, 0.0965, -0.0582, 0.6242),
    30: (0.1777, 0.1006, 0.1149, -0.2278, 0.5433),
}


def of_day(day, positive=False):
    omega, *lags = TABLE_4[day]
    params = {"omega": omega, "alpha": lags[:2], "beta": lags[2:], **VOLATILITY}
    return ECOGARCH(order=(2, 2), positive=positive, params=params)


@pytest.mark.parametrize("day", TABLE_4)
def test_the_papers_fits_simulate_and_stay_positive_on_rough_input(day):
    (omega, *lags), model = TABLE_4[day], of_day(day)
    assert model.simulate(20_000, seed=day)[0].mean() == pytest.approx(
        omega / (1 - sum(lags)), 0.05
    )
    rough = np.tile([1e-9] * 7 + [6e5] + [1e-9] * 30, 10)
    returns = np.resize([0.0, 0.4, 0.0, -0.7, np.nan], len(rough))
    assert model.predict(rough).min() >= omega / 10 * (1 - 1e-12)
    variances = [model.predict_variance(rough, returns), model.fitted_volatility(rough, returns)[0]]
    assert np.all(np.isfinite(variances) & (np.array(variances) > 0))
    with pytest.raises(InputError, match="between 0"):
        of_day(day, positive=True)


@pytest.mark.parametrize("day", [9, 13])
def test_the_papers_fits_refit_to_within_their_confidence_region(day):
    sample = of_day(day).simulate(5000, seed=1)
    result = ECOGARCH(order=(2, 2), positive=False).fit(*sample)
    starts = {"psi_start": result.model.psi_start, "mean_square": result.model.mean_square}
    likelihood_ratio = 2 * (result.loglik - of_day(day).with_settings(**starts).fit(*sample).loglik)
    assert result.converged
    assert 0 < likelihood_ratio < stats.chi2.ppf(0.99, result.n_estimated)


@pytest.mark.parametrize(("order", "table"), [("auto", "BIC"), ("ljung-box", "Ljung-Box")])
def test_the_order_is_chosen_from_ticks_and_runs_online(order, table):
    params = {"omega": 0.4, "alpha": [0.05, 0.3], "beta": [0.6, -0.35], **VOLATILITY}
    durations, returns = ECOGARCH(order=(2, 2), positive=False, params=params).simulate(2000, 1)
    ticks = ticks_at(np.cumsum(np.r_[0, durations]), np.cumsum(np.r_[0, returns]))
    models = it.fit(ticks, config(model={"kind": "ecogarch", "order": order, "positive": False}))
    result = models.result("X", "v")
    losses = result.statistics[f"{table} by order"]
    assert str(result.model.order) == min(losses, key=losses.get) == "(2, 2)"
    assert result.params["beta"][1] < 0

    engine, later = it.Engine(models), it.Engine(models)
    engine.process(ticks[:1])  # ψ is still held at its start
    later.restore(engine.snapshot())
    records = later.process(ticks[1:])["v"][:-1]
    expected = result.model.predict(durations), result.model.predict_variance(durations, returns)
    np.testing.assert_allclose(records["expected_duration"], expected[0][1:], rtol=1e-6)
    np.testing.assert_allclose(records["return_variance"], expected[1][1:], rtol=1e-5)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"order": "best"}, 'expected "auto", "ljung-box" or'),
        ({"order": "auto", "params": {"alpha": [0.1]}}, "cannot fix alpha"),
        ({"params": {"alfa": [0.1]}}, "unknown parameter 'alfa'"),
    ],
)
def test_unusable_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        ECOGARCH(**settings)
