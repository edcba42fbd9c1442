"""How many symbols fit in the 1 MiB of a Kubernetes ConfigMap, for several configs."""

import json
import tomllib

import intertick as it
from benchmarks.common import DATA, ROOT, print_table
from tests.markets import market

CONFIG_MAP_BYTES = 1 << 20


def configs():
    """By their names in docs/deploying.md."""
    equities, whole_market = (
        tomllib.loads((ROOT / "configs" / name).read_text())
        for name in ("equities.toml", "whole-market.toml")
    )

    def only(config, *names):
        return config | {"forecaster": [f for f in config["forecaster"] if f["name"] in names]}

    return {
        "One `risk`": only(equities, "risk"),
        "One `hazard`": only(equities, "next_trade"),
        "`configs/equities.toml`": equities,
        "Shared `risk` and `hazard`": only(whole_market, "risk", "next_trade"),
        "`configs/whole-market.toml`": whole_market,
    }


def simulated():
    return market(symbols=["ABCD"], days=2, pace=5.0)


def measure(models):
    """From a file of one symbol: the bytes that each takes, and how many such symbols fit."""
    assert models.failures == ()
    data = models.to_bytes()
    (symbol,) = json.loads(data)["symbols"]
    # Each symbol has a line of its own, and a comma and a newline go between two.
    (line,) = (each for each in data.splitlines() if each.startswith(b'"%b": ' % symbol.encode()))
    each = len(line) + 2
    return each, 1 + (CONFIG_MAP_BYTES - len(data)) // each


def main():
    markets = {"Simulated": simulated()}
    if (path := DATA / "ibm-2013.csv.gz").exists():
        markets["IBM 2013"] = it.read_ticks(path, timezone="America/New_York")
    header = [f"{name}: {what}" for name in markets for what in ("bytes a symbol", "symbols")]
    rows = []
    for name, config in configs().items():
        measured = (measure(it.fit(ticks, config)) for ticks in markets.values())
        rows.append([name, *(f"{figure:,}" for pair in measured for figure in pair)])
    print_table(["Config", *header], rows)


if __name__ == "__main__":
    main()
