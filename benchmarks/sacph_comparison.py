"""The SACPH paper's comparison (section 7.2), on censored waits between large price moves.

Each model is fitted on the first 75% of a series and forecasts the rest one step ahead. Their
likelihoods do not compare, so all are scored by the log probability that they gave to the cells of
one fixed grid that the spell may lie in. The grid is no model's own.
"""

import argparse
from dataclasses import dataclass

import numpy as np
from scipy import stats

import intertick as it
from benchmarks.common import data_file, print_table
from intertick.engine.fitting.all_symbols import collect_spells
from intertick.models import ACD, EVENT, SACPH
from intertick.models.covariates import spell_matrix

# File, zone, and thresholds in basis points that give about as many spells as the paper has.
MARKETS = [
    ("ibm-1990.csv.gz", "America/New_York", (30, 40, 50)),
    ("tsx-2007.parquet", "America/Toronto", (30,)),
]
# Doubling from a minute to three days, and off the grid of whole seconds.
GRID = 60 * 2.0 ** np.arange(13) + 0.5
HARMONICS, REGRESSORS = 2, ("size", "return", "spread")
INPUTS = ("none", "Fourier", "Fourier and regressors")
MODELS = {
    "SACPH, heterogeneity": SACPH(heterogeneity=True),
    "SACPH": SACPH(),
    "Weibull ACPH, heterogeneity": SACPH(baseline="weibull", heterogeneity=True),
    "Weibull ACPH": SACPH(baseline="weibull"),
    "Generalised gamma ACD": ACD(innovation="gengamma"),
    "Burr ACD": ACD(innovation="burr"),
    "Generalised gamma log-ACD": ACD(variant="log1", innovation="gengamma"),
    "Burr log-ACD": ACD(variant="log1", innovation="burr"),
}
LAGS = CELLS = 20


@dataclass(frozen=True)
class Series:
    lower: np.ndarray
    upper: np.ndarray
    day_fraction: np.ndarray
    regressors: np.ndarray
    days: np.ndarray  # on which each spell ended

    @property
    def split(self):
        return len(self.lower) * 3 // 4

    def keywords(self, model, inputs):
        """The ACD gets the same Fourier terms, as covariates."""
        given, columns = {"upper": self.upper}, []
        if inputs != "none" and isinstance(model, SACPH):
            given["day_fraction"] = self.day_fraction
        elif inputs != "none":
            columns.append(it.fourier_terms(self.day_fraction, HARMONICS))
        if inputs == "Fourier and regressors":
            known = self.regressors[: self.split]
            columns.append(self.regressors.clip(np.nanmin(known, 0), np.nanmax(known, 0)))
        return given | ({"covariates": np.hstack(columns)} if columns else {})


def all_series(min_gap):
    for name, zone, thresholds in MARKETS:
        ticks = it.read_ticks(data_file(name), timezone=zone)
        for threshold in thresholds:
            clock = {"kind": "price", "threshold": threshold, "unit": "bps"}
            clock |= {"overnight": "censor", "min_gap": min_gap}
            config = {
                "session": {"timezone": zone, "open": "09:30", "close": "16:00"},
                "forecaster": [{"name": "f", "clock": clock, "model": SACPH(order=(0, 0))}],
            }
            records = it.Engine(it.fit(ticks, config)).process(ticks)["f"]
            for symbol, spells in collect_spells(ticks, config, "f").items():
                yield Series(
                    *map(spells.column, (EVENT.lower, EVENT.upper, EVENT.day_fraction)),
                    spell_matrix(REGRESSORS, spells),
                    records.filter(symbol=symbol)["time"].dt.date().to_numpy()[spells.closed],
                )


def judged(model, series, inputs):
    """Each spell's log score and its PIT, and whether the fit converged."""
    given, each = series.keywords(model, inputs), np.arange(len(series.lower))
    if "day_fraction" in given:
        model = model.with_settings(fourier=HARMONICS)
    training = {name: values[: series.split] for name, values in given.items()}
    result = model.fit(series.lower[: series.split], **training)

    def chances_within(limits):
        """P(spell i ≤ limits[i]), given the spells before it."""
        points, places = np.unique(np.where(np.isinf(limits), 0, limits), return_inverse=True)
        chances = result.model.probabilities(series.lower, points, **given)[each, places]
        return np.where(np.isinf(limits), 1, chances)

    edges = np.array([0, *GRID, np.inf])
    below = edges[np.searchsorted(GRID, series.lower)]
    above = edges[np.searchsorted(GRID, series.upper) + 1]
    scores = np.log(np.maximum(chances_within(above) - chances_within(below), 1e-12))
    # A censored spell's transform is drawn between its limits, by the same draws for every model.
    least, most = chances_within(series.lower), chances_within(series.upper)
    pits = least + np.random.default_rng(0).random(len(each)) * (most - least)
    return scores, pits, result.converged


def rejections(pits):
    """Whether the paper's two tests reject at 5%: of uniformity, and of no autocorrelation."""
    n, centred, lags = len(pits), pits - pits.mean(), np.arange(1, LAGS + 1)
    correlations = np.array([centred[j:] @ centred[:-j] for j in lags]) / (centred @ centred)
    ljung_box = n * (n + 2) * (correlations**2 / (n - lags)).sum()
    counts = np.histogram(pits, CELLS, (0, 1))[0]
    return np.array([stats.chisquare(counts).pvalue, stats.chi2(LAGS).sf(ljung_box)]) < 0.05


def with_error(gains, days):
    """The mean, and its standard error with each day's spells, of all series, as one cluster."""
    sums = np.bincount(np.unique(days, return_inverse=True)[1], gains - gains.mean())
    error = np.sqrt(sums @ sums * len(sums) / (len(sums) - 1)) / len(gains)
    return f"{gains.mean():+.3f} ({error:.3f})"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--min-gap", help="the price clock's, such as 1m; by default none")
    series = list(all_series(parser.parse_args().min_gap))
    later = np.concatenate([np.arange(len(each.lower)) >= each.split for each in series])
    days = np.concatenate([each.days for each in series])[later]
    censored = np.concatenate([each.lower < each.upper for each in series]).mean()
    print(
        f"{len(series)} series, {len(later):,} spells, {censored:.0%} censored; "
        f"{later.sum():,} scored, on {len(np.unique(days))} days\n"
    )
    header = ["model", "in sample", "out of sample", "over the first (error)"]
    header += ["χ² rejects: in, out", "Ljung-Box rejects: in, out", "not converged"]
    for inputs in INPUTS:
        rows, first = [], None
        for name, model in MODELS.items():
            scores, pits, converged = zip(*(judged(model, s, inputs) for s in series), strict=True)
            scores = np.concatenate(scores)
            first = scores if first is None else first
            parts = [np.split(own, [s.split]) for own, s in zip(pits, series, strict=True)]
            rejected = np.sum([[*map(rejections, pair)] for pair in parts], axis=0).T
            rows.append(
                [
                    name,
                    *(f"{scores[own].mean():.3f}" for own in (~later, later)),
                    with_error((scores - first)[later], days),
                    *(f"{inside}, {outside}" for inside, outside in rejected),
                    converged.count(False),
                ]
            )
        print(f"Mean log score. Inputs: {inputs}\n")
        print_table(header, rows)


if __name__ == "__main__":
    main()
