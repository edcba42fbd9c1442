"""The real markets on which risk is scored."""

import intertick as it

NEW_YORK = {"timezone": "America/New_York", "open": "09:30", "close": "16:00"}
SHORT = ["10s", "1m", "5m"]
# For each: the file, the session, the first scored time and the horizons.
MARKETS = {
    "IBM 2013": ("ibm-2013.csv.gz", NEW_YORK, "2013-10-10", SHORT),
    "Toronto 2007": (
        "tsx-2007.parquet",
        NEW_YORK | {"timezone": "America/Toronto"},
        "2007-05-23",
        ["1m", "5m", "30m"],
    ),
    "bitFlyer 2018": ("bitflyer-2018.parquet", {"timezone": "UTC"}, "2018-01-27", SHORT),
    "COMEX gold 2013": (
        "comex-gold-2013.parquet",
        NEW_YORK | {"open": "18:00", "close": "17:15"},
        "2013-10-08 18:00",
        SHORT,
    ),
}


def replay(models, ticks):
    return it.Engine(models).process(ticks)
