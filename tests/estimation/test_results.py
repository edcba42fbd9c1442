"""A result's intervals, printed forms and plots, and `compare`."""

import dataclasses
import json
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import intertick as it
from intertick.engine.stored.fits import Report
from intertick.models import ACD, PACD, SACPH, Hazard
from tests.markets import FIXED_ACD, NEW_YORK, config, market

TRUTH = ACD(**FIXED_ACD)


@pytest.fixture(scope="module")
def x():
    return TRUTH.simulate(3000, seed=1)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """Ticks, and two ACDs with and one without a seasonal curve, read back from a file."""
    ticks, path = market(symbols=["A"]), tmp_path_factory.mktemp("fits") / "models.json"
    entries = {
        "plain": {"model": {"kind": "acd"}},
        "seasonal": {"model": {"kind": "acd"}, "seasonality": {"kind": "ipi"}},
        "weibull": {
            "model": {"kind": "acd", "innovation": "weibull"},
            "seasonality": {"kind": "ipi"},
        },
    }
    forecasters = [config(**each)["forecaster"][0] | {"name": key} for key, each in entries.items()]
    it.fit(ticks, {"session": NEW_YORK, "forecaster": forecasters}).save(path)
    models = it.load_models(path)
    return ticks, {name: models.result("A", name) for name in entries}


def test_intervals_and_the_covariance_describe_the_spread_of_estimates():
    results = [ACD().fit(TRUTH.simulate(20_000, seed=seed)) for seed in range(200)]
    tables = [result.conf_int(0.8) for result in results]
    lower, estimates, upper = (
        np.array([table[name] for table in tables]) for name in ("lower", "estimate", "upper")
    )
    covered = (lower < [0.1, 0.1, 0.8]) & (upper > [0.1, 0.1, 0.8])
    np.testing.assert_allclose(covered.mean(axis=0), 0.8, atol=0.085)  # three standard errors
    for name in ("covariance", "robust_covariance"):
        mean = np.mean([getattr(result, name) for result in results], axis=0)
        np.testing.assert_allclose(mean, np.cov(estimates.T), rtol=0.3)


def test_a_fixed_parameter_has_no_interval(x):
    result = ACD(params={"beta": [0.8]}).fit(x)
    assert result.conf_int().row(2) == ("beta[1]", 0.8, None, None)
    assert np.isnan(result.covariance[2]).all() and np.isfinite(result.covariance[:2, :2]).all()


@pytest.mark.parametrize("level", [95, 0.05, 1, "0.9", float("nan")])
def test_a_level_that_is_none_is_refused(x, level):
    with pytest.raises(it.InputError, match="level must be"):
        ACD().fit(x).conf_int(level)


def test_the_fields_stay_plain_data_and_a_copy_keeps_the_rest(x):
    result = ACD().fit(x)
    assert json.dumps(dataclasses.asdict(result) | {"model": None})
    renamed = dataclasses.replace(result, title="other")
    assert renamed.covariance is result.covariance and len(it.compare([result, renamed])) == 2


def test_the_html_has_the_summarys_cells_and_keeps_text_as_text(x):
    attack = "<script>alert(1)</script>"
    result = dataclasses.replace(
        ACD().fit(x), title=attack, notes=(attack,), statistics={attack: 1}
    )
    parser, tags, texts = HTMLParser(), [], []
    parser.handle_starttag, parser.handle_data = lambda tag, _: tags.append(tag), texts.append
    parser.feed(result._repr_html_())
    assert "script" not in tags and tags.count("tr") == 4
    assert " ".join(texts).split() == result.summary().split() == str(result).split()


def test_a_fit_from_a_file_equals_the_fit_to_its_durations(stored):
    ticks, results = stored
    table = it.durations(ticks, session=NEW_YORK, seasonality={"kind": "ipi"})
    fresh, loaded = ACD(innovation="weibull").fit(table["adjusted"]), results["weibull"]
    assert type(loaded) is type(fresh) and loaded.conf_int().equals(fresh.conf_int())
    np.testing.assert_array_equal(loaded.covariance, fresh.covariance)
    np.testing.assert_array_equal(loaded.robust_covariance, fresh.robust_covariance)
    assert it.compare([loaded, fresh, results["seasonal"]])["delta_aic"].n_unique() == 2

    with pytest.raises(it.InputError, match=r"does not keep its series; .*intertick\.durations"):
        loaded.plot()
    assert "on the fitted series" in loaded.plot(table["adjusted"]).get_suptitle()
    assert "fitted" not in loaded.plot(table["duration"]).get_suptitle()
    pyplot.close("all")


def test_a_plot_of_a_later_slice_follows_its_dates(x):
    daily = pd.Series(x[:700], pd.date_range("2024-01-01", periods=700))
    result, later = PACD(period=7).fit(daily), daily[503:]
    drawn = result.plot(later).axes[0].lines[1].get_ydata()
    pyplot.close("all")
    np.testing.assert_allclose(drawn, result.model.predict(later))


def test_compare_ranks_by_the_criterion_asked_for(x):
    small = ACD().fit(x)
    # Two more parameters gain 5: enough for AIC, which asks 2, but not for BIC, which asks 8.
    large = dataclasses.replace(small, loglik=small.loglik + 5, n_estimated=5)
    fits = {"large": large, "small": small}
    table = it.compare(fits)
    assert table["model"].to_list() == ["small", "large"]
    assert table["delta_bic"].to_list() == pytest.approx([0, 2 * np.log(3000) - 10])
    assert table["delta_aic"].to_list() == pytest.approx([6, 0])
    assert it.compare(fits, by="aic")["model"].to_list() == ["large", "small"]


def test_compare_ranks_sacph_only_on_the_same_bins(x):
    coarse, fine = SACPH(bounds=(0.5, 1.0)).fit(x), SACPH(bounds=(0.5, 1.0, 2.0)).fit(x)
    assert len(it.compare([coarse, SACPH(bounds=(0.5, 1.0), order=(0, 1)).fit(x)])) == 2
    for other in (fine, SACPH(bounds=(0.5, 1.1)).fit(x), ACD().fit(x)):
        with pytest.raises(it.InputError, match=r"do not compare: .*bins.*backtest"):
            it.compare([coarse, other])


def test_compare_ranks_a_pacd_against_the_acd_that_it_nests(x):
    plain, weibull = ACD().fit(x), ACD(innovation="weibull").fit(x)
    periodic = PACD(period=1, estimator="exponential").fit(x)
    assert it.compare([plain, periodic])["loglik"].to_list() == pytest.approx([plain.loglik] * 2)
    with pytest.raises(it.InputError, match="quasi-likelihood"):
        it.compare([plain, periodic, weibull])


def test_a_model_file_leaves_out_a_covariance_that_is_too_large(x):
    result = ACD().fit(x)
    for size, is_kept in ((200, True), (201, False)):
        report = Report.of(dataclasses.replace(result, covariance=np.eye(size)))
        assert (report.covariance is not None) == is_kept


def test_compare_refuses_other_data(x, stored):
    with pytest.raises(it.InputError, match="different data, 3,000 and 2,999"):
        it.compare([ACD().fit(x), ACD().fit(x[1:])])
    for pair in ([ACD().fit(x), ACD().fit(x * 1000)], [stored[1]["plain"], stored[1]["seasonal"]]):
        with pytest.raises(it.InputError, match="different data, as with another unit"):
            it.compare(pair)


def test_compare_refuses_what_has_no_criterion(x):
    released = it.load_models(Path(__file__).parents[1] / "stored" / "v1" / "models.json")
    assert released.result("A", "acd").covariance is None
    assert released.result("A", "acd").conf_int()["lower"].is_not_null().any()
    result = ACD().fit(x)
    for results, reason in [
        ([released.result("A", "acd")], "version 1"),
        ([result, Hazard(bounds=3, hidden=0).fit(x)], "shrunk"),
        ([dataclasses.replace(result, loglik=None)], "no likelihood"),
        ([result.model], "results of fits"),
        (result, "a list or a dict"),
        ([], "no results"),
    ]:
        with pytest.raises(it.InputError, match=reason):
            it.compare(results)


def test_compare_warns_of_a_fit_that_did_not_converge(x, caplog):
    it.compare([dataclasses.replace(ACD().fit(x), converged=False)])
    assert "did not converge" in caplog.text
