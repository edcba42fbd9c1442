import numpy as np
import pytest
from numpy.testing import assert_allclose

import intertick as it
from intertick.engine.fitting.all_symbols import collect_spells
from intertick.errors import FitError, InputError
from intertick.estimation.spells import EVENT
from intertick.innovations import pack_law
from intertick.models import ACD
from intertick.models.acd import censoring
from intertick.models.acd.problem import Problem
from intertick.models.covariates import spell_matrix
from tests.innovations.reference import scipy_law
from tests.markets import FIXED_ACD, config, market
from tests.models.acd.reference import censored, flat, literal_means, literal_run, settings

GAMMA = [0.3, -0.2]
CASES = [
    settings("linear", gamma=GAMMA),
    settings("linear", "weibull", gamma=GAMMA, alpha=[0.2, -0.05], shape=0.7) | {"positive": False},
    settings("log1", "gengamma", (1, 1), gamma=GAMMA, a=0.6, m=2.5),
    settings("log2", "burr", (2, 1), gamma=GAMMA, a=1.2, eta=0.3),
]
each_case = pytest.mark.parametrize(
    "case", CASES, ids=lambda c: f"{c['variant']}-{c['innovation']}"
)
NIGHTS = {"kind": "price", "threshold": 0.04, "overnight": "censor"}


def draw(model, n, share, seed=1):
    z = np.random.default_rng(seed).normal(size=(n, 2))
    z[3, 0] = np.nan
    return *censored(model.simulate(n, seed + 1, covariates=z), share, seed + 2), z


@pytest.mark.parametrize(
    ("name", "params"),
    [
        ("exponential", {}),
        ("weibull", {"shape": 0.5}),
        ("weibull", {"shape": 2.0}),
        ("gamma", {"shape": 0.8}),
        ("lognormal", {"sigma": 1.5}),
        ("burr", {"a": 1.2, "eta": 0.3}),
        ("betaprime", {"variance": 0.8}),
        ("genf", {"a": 1.1, "m": 1.5, "eta": 0.25}),
    ],
)
def test_an_intervals_probability_and_means(name, params):
    law, theirs = pack_law(name, params), scipy_law(name, params)
    intervals = [(0, 1e-5), (0, 0.7), (0.2, 3), (0.5, np.inf), (6, np.inf), (0, np.inf), (8, 90)]
    for low, high in [*intervals, (1, 1.0001), (2, 2 + 1e-7)]:
        chance = theirs.sf(low) - theirs.sf(high) if low else theirs.cdf(high)
        found = [
            function(law, float(low), float(high))
            for function in (
                censoring.interval_log_probability,
                censoring.interval_mean,
                censoring.interval_mean_log,
            )
        ]
        expected = [np.log(chance), *literal_means(theirs, low, high)]
        assert_allclose(found, expected, rtol=1e-4, atol=1e-9, err_msg=f"{low} to {high}")


@each_case
@pytest.mark.parametrize("share", [0.0, 0.3])
def test_the_series_methods_match_the_literal_model(case, share):
    model = ACD(**case, psi_start=1.5, covariate_ranges=[(-1, 0.2, 1), (-1, -0.1, 1)])
    lower, upper, z = draw(model, 40, share)
    later, law = np.vstack([z, [1.5, -1.0]]), scipy_law(model.innovation, model.params)
    means, errors, terms = literal_run(model, lower, upper, later)
    given = {"upper": upper, "covariates": z}
    assert_allclose(model.predict(lower, **given), means[:-1], rtol=1e-6)
    assert_allclose(model.residuals(lower, **given), errors, rtol=1e-6)
    ends = law.cdf(np.array([lower, upper]) / means[:-1])
    assert_allclose(model.pit(lower, **given), ends.mean(axis=0), rtol=1e-6)
    chances = law.cdf([0.5, 4.0] / means[:, None])
    assert_allclose(model.probabilities(lower, [0.5, "4s"], **given), chances[:-1], rtol=1e-6)
    given["covariates"] = later
    assert_allclose(model.probabilities(lower, [0.5, 4], ahead=True, **given), chances, rtol=1e-6)
    assert model.forecast(lower, **given) == pytest.approx(means[-1:], rel=1e-6)
    assert model.fit(lower, upper=upper, covariates=z).loglik == pytest.approx(terms.sum())


@pytest.mark.parametrize("case", CASES[:2])
def test_later_spells_take_their_own_rows_and_then_the_mean(case):
    model = ACD(**case, psi_start=1.5)
    x, _, z = draw(model, 10, 0.0)
    rows = np.vstack([z, [1.0, 2.0], [-2.0, 0.5], np.zeros((2, 2))])
    found = model.forecast(x, 4, covariates=rows[:12])
    for _ in range(4):
        x = np.append(x, literal_run(model, x, z=rows[: len(x) + 1])[0][-1])
    assert_allclose(found, x[10:])


@each_case
@pytest.mark.parametrize("share", [0.0, 0.3])
def test_scores_are_the_slopes_of_the_filters_likelihood(case, share):
    lower, upper, z = draw(ACD(**case), 150, share)
    blank = ACD(**{**case, "params": {}}, covariates=2, psi_start=1.5)
    problem = Problem(blank, blank._sample(lower, upper, z), 1.5, 2.0)
    point = next(problem.coordinates.starts(problem.sample.filled))
    point[1 : problem.coordinates.size] += 0.02

    def terms(at):
        model = blank.with_settings(params=problem.coordinates.published(at))
        means = model.predict(lower, upper=upper, covariates=z)
        law = scipy_law(model.innovation, model.params)
        with np.errstate(divide="ignore"):
            chances = np.log(law.sf(lower / means) - law.sf(upper / means))
            return np.where(lower < upper, chances, law.logpdf(lower / means) - np.log(means))

    scores = np.array([terms(point + h) - terms(point - h) for h in 1e-6 * np.eye(len(point))])
    _, gradient, products = problem.scored(point, products=True)
    assert_allclose(gradient, scores.sum(axis=1) / 2e-6, rtol=1e-5, atol=1e-5)
    assert_allclose(products, scores @ scores.T / 4e-12, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("variant", ["linear", "log1", "log2"])
def test_recovers_gamma_in_any_unit(variant):
    truth = ACD(**settings(variant, order=(1, 1), gamma=GAMMA))
    x, _, z = draw(truth, 5000, 0.0)
    result = ACD(variant=variant).fit(x, covariates=z)
    assert (np.abs(flat(result.params) - flat(truth.params)) < 4 * flat(result.std_errors)).all()
    other = np.column_stack([z * [1e6, 1e-6] + [5e6, 0], np.ones(len(x))])
    scaled = ACD(variant=variant).fit(x, covariates=other)
    assert_allclose(
        scaled.params["gamma"] * np.r_[1e6, 1e-6, 1], [*result.params["gamma"], 0], 1e-4
    )
    assert scaled.n_estimated == 5 and "covariate 3 is constant" in scaled.summary()


def test_recovers_the_truth_under_censoring_that_misleads_a_plain_fit():
    truth = ACD(**settings("linear", "weibull", (1, 1), alpha=[0.15], beta=[0.7], shape=0.8))
    x = truth.simulate(6000, seed=1)
    limits = np.random.default_rng(2).exponential(1.5, len(x))
    lower, upper = np.minimum(x, limits), np.where(x > limits, np.inf, x)
    aware, naive = (ACD(innovation="weibull").fit(lower, upper=u) for u in (upper, None))
    assert aware.converged and aware.statistics["censored spells"] > 0.35 * len(x)
    assert (np.abs(flat(aware.params) - flat(truth.params)) < 3 * flat(aware.std_errors)).all()
    assert (np.abs(flat(naive.params) - flat(truth.params)) > 5 * flat(naive.std_errors)).any()
    assert aware.model.forecast(lower, 200, upper=upper)[-1] == pytest.approx(x.mean(), rel=0.1)
    assert naive.model.forecast(lower, 200)[-1] < 0.6 * x.mean()


@pytest.mark.parametrize("case", CASES)
def test_psi_survives_extreme_intervals(case):
    limits = [(0, 1e-300), (1e9, np.inf), (0, np.inf), (1e-9, 2e-9), (1e12, 1e12 + 1), (1, 1)]
    lower, upper = np.array(limits * 3, dtype=float).T
    given = {"upper": upper, "covariates": np.full((len(lower), 2), [1e99, 0])}
    means, errors = ACD(**case).predict(lower, **given), ACD(**case).residuals(lower, **given)
    assert np.isfinite([means, errors]).all() and (means > 0).all()


def test_the_engine_forecasts_what_the_fit_saw():
    ticks, names = market(symbols=["A"]), ["season", "size", "return"]
    model = {"kind": "acd", "innovation": "weibull", "covariates": names}
    settings = config(NIGHTS, model, seasonality={"kind": "ipi"}, steps=[3])
    models, spells = it.fit(ticks, settings), collect_spells(ticks, settings, "f")["A"]
    records, fitted = it.Engine(models).process(ticks)["f"], models.result("A", "f").model
    season = spells.column(EVENT.season)
    lower, upper = (spells.column(end) / season for end in (EVENT.lower, EVENT.upper))
    z = spell_matrix(names, spells)
    assert (lower < upper).any() and all(fitted.params["gamma"])
    means = fitted.predict(lower, upper=upper, covariates=z)
    assert_allclose(records["expected_duration"][:-1], means * season)
    assert_allclose(records["pit"][1:], fitted.pit(lower, upper=upper, covariates=z), atol=1e-12)
    # Later spells keep the season, and have the other covariates at their means.
    rows = np.vstack([z, np.tile([z[-1, 0], np.nan, np.nan], (2, 1))])
    later = fitted.forecast(lower[:-1], 3, upper=upper[:-1], covariates=rows)
    assert records["time_to_3"][-2] == pytest.approx(later.sum() * season[-1])


def test_auto_leaves_the_acd_out_on_censored_spells():
    auto = {"kind": "auto", "candidates": [{"kind": "acd"}, {"kind": "sacph", "bounds": 3}]}
    result = it.fit(market(symbols=["A"]), config(NIGHTS, auto)).result("A", "f")
    assert "chosen from 1 " in result.summary() and result.model.kind == "sacph"
    assert "left out acd" in result.notes[-1]


def test_an_acd_that_auto_chose_from_one_day_reads_the_recorded_lengths():
    ticks = market(symbols=["A"])
    first_day = ticks.filter(ticks["time"].dt.date() == ticks["time"].dt.date()[0])
    for model, is_same in (({"kind": "auto", "candidates": [FIXED_ACD]}, True), (FIXED_ACD, False)):
        models = it.fit(first_day, config(NIGHTS, model))
        records = it.Engine(models).process(ticks)["f"]
        means = models.result("A", "f").model.predict(records["duration"][1:])
        assert np.allclose(records["expected_duration"][:-1], means) == is_same


def test_refuses_what_it_would_misread():
    model, x, z = ACD(**CASES[0]), np.arange(1.0, 61), np.zeros((60, 2))
    for call, message in (
        (lambda: model.predict(x), "takes 2 covariates, not 0"),
        (lambda: model.predict(x, covariates=z[:-1]), "one row for each of 60"),
        (lambda: model.forecast(x[:50], 3, covariates=z), "at most 3 more"),
        (lambda: model.probabilities(x[:59], [1], covariates=z), "one row for each of 59"),
        (lambda: ACD(**settings("linear")).predict(x, covariates=z), "takes 0 covariates"),
        (lambda: model.build_filter(it.models.Request()), "ticks do not supply"),
        (lambda: ACD(covariates=["sise"]), "did you mean 'size'"),
    ):
        with pytest.raises(InputError, match=message):
            call()
    for upper, message in ((x / 2, "at least the duration"), (x * np.inf, "no spell has an upper")):
        with pytest.raises(FitError, match=message):
            ACD().fit(x, upper=upper)
