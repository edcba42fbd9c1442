"""The volatility of simulated prices, over that of the real ones that the models were fitted to."""

import numpy as np

import intertick as it
from benchmarks.common import data_file, print_table
from benchmarks.risk_markets import NEW_YORK
from intertick.engine.fitting.all_symbols import collect_spells
from intertick.estimation.spells import EVENT

# For each: the file, the session, and the symbol if the file has several.
MARKETS = {
    "IBM 2013": ("ibm-2013.csv.gz", NEW_YORK, None),
    "Bombardier 2007": ("tsx-2007.parquet", NEW_YORK | {"timezone": "America/Toronto"}, "BBDb.TO"),
    "Suncor 2007": ("tsx-2007.parquet", NEW_YORK | {"timezone": "America/Toronto"}, "SU.TO"),
    "IBM 1990": ("ibm-1990.csv.gz", NEW_YORK, None),
    "JPM 2021": ("jpm-2021.parquet", NEW_YORK, None),
    "Gold 2013": ("comex-gold-2013.parquet", NEW_YORK | {"open": "18:00", "close": "17:15"}, None),
}
HORIZONS = {"10 s": 10, "1 m": 60, "5 m": 300, "30 m": 1800}
ECOGARCH = {
    "clock": {"kind": "trade"},
    "seasonality": {"kind": "ipi"},
    "model": {"kind": "ecogarch"},
}
WEIBULL = {"seasonality": {"kind": "ipi"}, "model": {"kind": "acd", "innovation": "weibull"}}
BARS = {"model": {"kind": "acd"}}
# Other ways to set the pace, and how many ticks each draws.
PACERS = {
    "Trades": (WEIBULL | {"clock": {"kind": "trade"}}, 300_000),
    "Volume": (WEIBULL | {"clock": {"kind": "volume", "events_per_day": 1000}}, 30_000),
    "Price": (WEIBULL | {"clock": {"kind": "price", "events_per_day": 300}}, 10_000),
    "Volume bars": (BARS | {"clock": {"kind": "bar", "interval": "1m"}}, 20_000),
    "Variance bars": (
        BARS | {"clock": {"kind": "bar", "interval": "1m", "measure": "variance"}},
        60_000,
    ),
}


def config_of(session, forecaster):
    return {"session": session, "forecaster": [{"name": "pace", **forecaster}]}


def volatilities(durations, returns, horizons):
    """The root mean square of the return per event, and then over each horizon of trading."""
    known = ~np.isnan(returns)
    times, prices = np.cumsum(durations[known]), np.r_[0.0, np.cumsum(returns[known])]
    found = [np.mean(returns[known] ** 2)]
    for seconds in horizons:
        seen = prices[np.searchsorted(times, np.arange(0, times[-1], seconds / 5), "right")]
        found.append(np.mean((seen[5:] - seen[:-5]) ** 2))
    return np.sqrt(found)


def tick_volatilities(ticks, session, horizons, price="auto"):
    """`auto` follows the price that an ECOGARCH does: the mid quote where there is one."""
    forecaster = {"clock": {"kind": "trade", "price": price}, "model": {"kind": "ecogarch"}}
    (spells,) = collect_spells(ticks, it.Config(**config_of(session, forecaster)), "pace").values()
    return volatilities(spells.column(EVENT.value), spells.column(EVENT.log_return), horizons)


def read_market(name, folder=None):
    file, session, symbol = MARKETS[name]
    path = folder / file if folder else data_file(file)
    ticks = it.read_ticks(path, timezone=session["timezone"])
    return ticks.filter(symbol=symbol) if symbol else ticks, session


def cells(ratios):
    return [f"{ratio:.2f}" for ratio in ratios]


def main():
    horizons, own, others = list(HORIZONS.values()), [], []
    for name in MARKETS:
        ticks, session = read_market(name)
        real = tick_volatilities(ticks, session, horizons)
        models = it.fit(ticks, config_of(session, ECOGARCH))
        drawn = tick_volatilities(it.simulate(models, ticks=300_000, seed=1), session, horizons)
        series = models.result(models.symbols[0], "pace").model.simulate(1_000_000, seed=1)
        own.append((name, "`simulate`", *cells(drawn / real)))
        own.append(("", "`model.simulate`", *cells(volatilities(*series, horizons) / real)))

        real, row = tick_volatilities(ticks, session, [300, 1800], "trade"), [name]
        for forecaster, count in PACERS.values():
            drawn = it.simulate(it.fit(ticks, config_of(session, forecaster)), ticks=count, seed=1)
            row.append(", ".join(cells(tick_volatilities(drawn, session, [300, 1800]) / real)[1:]))
        others.append(row)
    print_table(["ECOGARCH", "Drawn by", "Tick", *HORIZONS], own)
    print_table(["ACD: 5 m, 30 m", *PACERS], others)


if __name__ == "__main__":
    main()
