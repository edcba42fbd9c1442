"""Every duration model on eight Toronto stocks, refitted each day on the five days before.

Each family first picks its settings from its candidates, on the first five days, which are never
scored. To add a model or a setting, add a line to FAMILIES. Give a file name to get the report too.
"""

import logging
import sys
import time

import polars as pl

import intertick as it
from benchmarks.common import data_file, print_table

SESSION = {"timezone": "America/Toronto", "open": "09:30", "close": "16:00"}
HORIZONS = [f"{ms}500us" for ms in (10, 100, 300, 1000, 3000, 10_000, 30_000, 100_000)]
SCORED_FROM = "2007-05-08"
CLOCK = "trade clock"


def candidates(kind, *choices, **fixed):
    return [{"kind": kind, **fixed, **choice} for choice in choices or [{}]]


LAWS = [{"innovation": law} for law in ("weibull", "burr", "gengamma")]
REGIMES = [{"k": k, "innovation": law} for k in (4, 6) for law in ("weibull", "burr")]
COVARIATES = ["season", "size", "return", "spread"]
# A family whose name ends in "shared" has one fit for all the stocks.
FAMILIES = {
    "acd_exponential": candidates("acd"),
    "acd": [
        *(
            model
            for variant in ("linear", "log1", "log2")
            for order in ([1, 1], [2, 2])
            for inputs in ({}, {"covariates": COVARIATES[1:]})
            for model in candidates("acd", *LAWS, variant=variant, order=order, **inputs)
        ),
        *candidates("acd", *LAWS, order=[2, 2], positive=False),
        *candidates("acd", variant="log1", innovation="genf", covariates=COVARIATES[1:]),
    ],
    "weibull_acph": [
        model
        for order in ([1, 1], [2, 2])
        for model in candidates(
            "sacph", {}, {"covariates": COVARIATES}, baseline="weibull", order=order
        )
    ],
    "ecogarch": candidates("ecogarch", {}, {"order": [2, 2]}, {"order": [2, 2], "positive": False}),
    "pacd": [
        model
        for law in ("gamma", "betaprime")
        for period in (3, 6)
        for model in candidates("pacd", season="time_of_day", period=period, innovation=law)
    ],
    "msmd": candidates("msmd", *REGIMES, starts=2),
    "fhmd": candidates("fhmd", *REGIMES, starts=2),
    "sacph": candidates(
        "sacph",
        {},
        {"heterogeneity": True},
        {"covariates": COVARIATES},
        {"covariates": COVARIATES, "order": [2, 2]},
    ),
    "hazard": candidates("hazard", {}, {"hidden": 0}),
    "hazard_shared": candidates("hazard"),
    "auto": candidates("auto"),
}


def config(models, **keys):
    common = {
        "clock": {"kind": "trade"},
        "seasonality": {"kind": "ipi"},
        "horizons": HORIZONS,
        "quantiles": [],
        **keys,
    }
    forecasters = [
        {"name": name, "model": model, "shared": name.split(".")[0].endswith("shared"), **common}
        for name, model in models.items()
    ]
    return {"session": SESSION, "forecaster": forecasters}


def chosen_settings(ticks):
    """Each family's best candidate, when fitted on three days and scored on the next two."""
    models = {
        f"{family}.{number}": model
        for family, own in FAMILIES.items()
        for number, model in enumerate(own)
        if len(own) > 1
    }
    # Or else one candidate's failure would take a stock out of every candidate's score.
    lenient = config(models, allow_unconverged=True)
    trial = it.backtest(ticks, lenient, train="3d", refit="2d", end=SCORED_FROM, jobs=1)
    scores = dict(ranking_of(trial)["forecaster", "score"].rows())
    print_table(
        ["Candidate", "Log score"], [(models.get(k, k), f"{v:.4f}") for k, v in scores.items()]
    )
    return {
        family: own[max(range(len(own)), key=lambda n: scores.get(f"{family}.{n}", -float("inf")))]
        for family, own in FAMILIES.items()
    }


def ranking_of(result):
    return result.ranking.filter(clock=CLOCK, field="p_within")


def print_ranking(result, models):
    def by_name(table, column):
        return dict(table.select("forecaster", column).rows())

    binned, means = (
        result.confidence_set_at(0.9, loss).filter(contest=CLOCK) for loss in (None, "qlike")
    )
    qlike, days = by_name(means, "score"), result.by_day.filter(contest=CLOCK)
    ahead = by_name(days.group_by("forecaster").agg((pl.col("gain") > 0).sum()), "gain")
    usual = by_name(days.group_by("forecaster").agg(pl.median("gain")), "gain")
    gaps = by_name(result.scores.group_by("forecaster").agg(pl.median("worst_gap")), "worst_gap")
    gaps["(histogram)"] = result.scores["histogram_worst_gap"].median()
    rows = [
        [
            name,
            {key: value for key, value in models.get(name, {}).items() if key != "kind"},
            f"{score:.4f}",
            f"{gain:.4f}",
            f"{usual[name]:.4f}",
            ahead[name],
            f"{by_name(binned, 'p_value')[name]:.3f}",
            f"{gaps[name]:.3f}",
            f"{qlike['(histogram)'] - qlike[name]:.4f}",
            f"{by_name(means, 'p_value')[name]:.3f}",
        ]
        for name, score, gain in ranking_of(result)["forecaster", "score", "gain"].rows()
    ]
    print(f"{binned['n'][0]:,} spells on {days['day'].n_unique()} days.\n")
    header = ["Log score", "Gain", "Median day", "Days ahead", "Set's p", "Gap"]
    print_table(["Model", "Settings", *header, "QLIKE gain", "Set's p"], rows)


def print_ageing(result):
    ageing = result.ageing.filter(contest=CLOCK)
    rows = [
        [
            name,
            *(
                f"{1e3 * cost:.1f} ± {1e3 * (high - cost):.1f}"
                for cost, high in own["cost", "high"].rows()
            ),
        ]
        for (name,), own in ageing.group_by("forecaster", maintain_order=True)
    ]
    print("Log score lost by an older fit, in thousandths, with the 95% interval.\n")
    print_table(["Days older", *ageing["older_by"].unique().sort()], rows)


def main():
    logging.basicConfig(format="%(message)s")
    ticks = it.read_ticks(data_file("tsx-2007.parquet"), timezone=SESSION["timezone"])
    models = chosen_settings(ticks)

    def progress(done, total):
        print(f"{done} of {total} after {time.process_time():.0f} s of CPU", file=sys.stderr)

    result = it.backtest(ticks, config(models), start=SCORED_FROM, jobs=1, progress=progress)
    if sys.argv[1:]:
        result.save_report(sys.argv[1])
    print_ranking(result, models)
    print_ageing(result)


if __name__ == "__main__":
    main()
