import numpy as np
import pytest

from intertick.errors import InputError
from intertick.models import FHMD, MSMD
from tests.models.hamilton.literal import CHAINS, JUMPS, LAWS, MULTIFRACTAL, Dense

MODELS = [
    FHMD(k=4, params=CHAINS),
    FHMD(k=3, jumps=4, innovation="gamma", params=CHAINS | JUMPS | LAWS["gamma"]),
    MSMD(k=3, innovation="weibull", params=MULTIFRACTAL | LAWS["weibull"]),
]
LAGS = [1, 2, 5, 10]


@pytest.mark.parametrize("model", MODELS)
def test_closed_forms_match_the_dense_chain(model):
    dense = Dense(model)
    weighted = dense.stationary * dense.means
    mean = weighted.sum()
    products = [weighted @ np.linalg.matrix_power(dense.transition, h) @ dense.means for h in LAGS]
    assert model.mean() == pytest.approx(mean)
    assert model.variance() == pytest.approx(weighted @ dense.means * dense.law.moment(2) - mean**2)
    np.testing.assert_allclose(model.autocovariance(LAGS), np.array(products) - mean**2)
    assert model.autocovariance(0) == model.variance()
    assert model.autocovariance(-2) == model.autocovariance(2)


@pytest.mark.parametrize("model", [*MODELS, FHMD(k=26, params=CHAINS)])
def test_simulated_moments_match_the_closed_forms(model):
    errors = model.simulate(4_000_000, seed=1) - model.mean()
    products = [errors[h:] * errors[: len(errors) - h] for h in (0, *LAGS)]
    for terms, expected in zip(
        [errors, *products], [0, *model.autocovariance([0, *LAGS])], strict=True
    ):
        batches = np.array([batch.mean() for batch in np.array_split(terms, 100)])
        standard_error = batches.std() / 10
        assert abs(batches.mean() - expected) < 3.5 * standard_error < 0.1 * (expected or 1)


def test_a_seed_fixes_the_series():
    model = MODELS[1]
    assert np.array_equal(model.simulate(50, seed=3), model.simulate(50, seed=3))
    assert not np.array_equal(model.simulate(50, seed=3), model.simulate(50, seed=4))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: FHMD(k=0), "1 to 64"),
        (lambda: FHMD(k=[5, 2]), "range"),
        (lambda: MSMD(k="3"), "number of chains"),
        (lambda: FHMD(jumps=1), "2 to 16"),
        (lambda: FHMD(params={"c1": 0.5}), "c1"),
        (lambda: FHMD(params={"q": 0.5}), "unknown parameter"),
        (lambda: MSMD(innovation="burr", params={"a": 1, "eta": 2}), "a > eta"),
        (lambda: FHMD(k=2).simulate(5), "lacks psi_bar"),
        (lambda: FHMD(params=CHAINS).mean(), "one number for k"),
        (lambda: MODELS[0].autocovariance([0.5]), "whole numbers"),
        (lambda: MODELS[0].simulate(-1), "-1"),
    ],
)
def test_bad_settings_are_explained(call, message):
    with pytest.raises(InputError, match=message):
        call()
