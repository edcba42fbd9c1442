"""The ECOGARCH on later days of IBM: the QLIKE of its tick variances beside its rivals'."""

import numpy as np
from arch import arch_model

import intertick as it
from benchmarks.common import ROOT, data_file, print_table
from intertick.engine.fitting.all_symbols import collect_spells
from intertick.engine.model_file import unwrap
from intertick.estimation.spells import EVENT

FORECASTER = "tick_volatility"
# Each file, and the first day that is scored and not fitted.
SERIES = {"ibm-1990.csv.gz": "1991-01-01", "ibm-2013.csv.gz": "2013-10-10"}
# Losses cluster, so a standard error comes from the means of this many consecutive blocks.
BLOCKS = 20


def garch_variances(returns, training):
    """One-step variances of a zero-mean Gaussian GARCH(1,1) fitted to the first returns."""
    scale = np.mean(returns[:training] ** 2) ** 0.5
    settings = {"mean": "Zero", "rescale": False}
    fit = arch_model(returns[:training] / scale, **settings).fit(disp="off")
    if fit.convergence_flag:
        raise RuntimeError("the GARCH fit did not converge")
    filtered = arch_model(returns / scale, **settings).fix(fit.params)
    return (filtered.conditional_volatility * scale) ** 2


def return_seasons(models, ticks):
    """Each event's factor from the curve of absolute returns that the training days gave."""
    ((symbol, spells),) = collect_spells(ticks, models.config, FORECASTER).items()
    curve = unwrap(models).symbols[symbol].fits[FORECASTER].return_curve
    return curve.at(*np.nan_to_num(spells.events[:, [EVENT.day_fraction, EVENT.weekday]]).T)


def with_error(values, form):
    blocks = [block.mean() for block in np.array_split(values, BLOCKS)]
    return f"{values.mean():{form}} ± {np.std(blocks, ddof=1) / BLOCKS**0.5:{form.lstrip('+')}}"


def score_variances(table, seasons, later):
    known = table["log_return"].is_not_null().to_numpy()
    returns, seasons = table["log_return"].to_numpy()[known], seasons[known]
    training = np.count_nonzero(known & ~later)
    print(
        f"{training:,} returns fitted and {len(returns) - training:,} scored; "
        f"{np.mean(returns == 0):.0%} are zero\n"
    )
    adjusted = returns / seasons
    forecasts = {
        "constant": np.mean(returns[:training] ** 2),
        "time-of-day curve alone": np.mean(adjusted[:training] ** 2) * seasons**2,
        "GARCH(1,1)": garch_variances(returns, training),
        "GARCH(1,1) with the curve": garch_variances(adjusted, training) * seasons**2,
        "ECOGARCH": table["return_variance"].shift().to_numpy()[known],
    }
    losses = {name: (np.log(v) + returns**2 / v)[training:] for name, v in forecasts.items()}
    own = losses.pop("ECOGARCH")
    rows = [
        (name, f"{loss.mean():.4f}", with_error(loss - own, "+.4f"))
        for name, loss in losses.items()
    ]
    rows.append(("ECOGARCH", f"{own.mean():.4f}", ""))
    print_table(["variance", "QLIKE", "less the ECOGARCH's"], rows)


def main():
    config = it.load_config(ROOT / "configs" / "volatility.toml")
    for name, split in SERIES.items():
        ticks = it.read_ticks(data_file(name), timezone="America/New_York")
        models = it.fit(ticks, config, end=split)
        table = it.Engine(models).process(ticks)[FORECASTER]
        print(f"{name}, scored from {split}\n")
        print(models.result(models.symbols[0], FORECASTER).summary(), "\n")
        later = (table["time"].dt.to_string("%F") >= split).to_numpy()
        score_variances(table, return_seasons(models, ticks), later)


if __name__ == "__main__":
    main()
