import math

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from intertick.errors import InputError
from intertick.ticks.frames import as_ticks
from tests.ticks.tables import NEW_YORK, ns, rows, times

CLOCKS = ["2024-03-14 09:30:01.000000001", "2024-03-14 09:30:00.000000000"]
FRAME = pd.DataFrame(
    {"Timestamp": pd.to_datetime(CLOCKS), "Ticker": ["NA", "0700"], "Last": [1.5, 2], "qty": [1, 2]}
)
EXPECTED = [
    ("NA", ns("2024-03-14T13:30:01.000000001"), 1.5, 1),
    ("0700", ns("2024-03-14T13:30"), 2, 2),
]
FRAMES = {
    "pandas": FRAME,
    "time as the index": FRAME.set_index("Timestamp").rename_axis(None),
    "two levels of index": FRAME.set_index(["Ticker", "Timestamp"]),
    "another zone": FRAME.assign(
        Timestamp=FRAME["Timestamp"].dt.tz_localize(NEW_YORK).dt.tz_convert("Asia/Tokyo")
    ),
    "text and categories": FRAME.assign(Timestamp=CLOCKS, Ticker=pd.Categorical(FRAME["Ticker"])),
    "nullable types": FRAME.convert_dtypes(),
    "backed by arrow": FRAME.convert_dtypes(dtype_backend="pyarrow"),
    "other columns": FRAME.assign(notes=[{}, 3]),
    "arrow": pa.Table.from_pandas(FRAME),
    "polars": pl.from_pandas(FRAME),
    "lazy": pl.from_pandas(FRAME).lazy(),
}


@pytest.mark.parametrize("kind", FRAMES)
def test_frames_become_the_tick_table_in_their_own_order(kind):
    ticks = as_ticks(FRAMES[kind], NEW_YORK)
    assert rows(ticks) == EXPECTED
    assert ticks.dtypes == [pl.String, pl.Datetime("ns", "UTC"), pl.Float64, pl.Float64]
    assert as_ticks(ticks) is ticks


def with_times(values):
    return pl.DataFrame({"time": values}).with_columns(symbol=pl.lit("A"), price=1.0)


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([1735689599999, 1735689600000000], [ns("2024-12-31T23:59:59.999"), ns("2025-01-01")]),
        ([1735689600.27], [ns("2025-01-01T00:00:00.27")]),
        ([0.0, 1e-7, 0.001], [0, 100, 10**6]),
        ([0, 2 * 10**9, 3 * 10**9, 2 * 10**12], [0, 2 * 10**9, 3 * 10**9, 2 * 10**12]),
    ],
)
def test_numeric_times(values, expected):
    assert times(as_ticks(with_times(values))) == expected


def test_an_exact_name_beats_a_synonym():
    frame = with_times([1735689600]).with_columns(size=1, volume=2, last=3)
    assert as_ticks(frame).row(0)[2:] == (1, 1)


def test_a_missing_price_is_left_to_the_engine():
    ticks = as_ticks(FRAME.assign(Last=[None, 2.0], bid=[math.nan, 1], id=[math.nan, 7]))
    assert math.isnan(ticks["price"][0])
    assert ticks.select("bid", "id").rows() == [(None, None), (1, 7)]


def test_an_empty_frame():
    assert as_ticks(FRAME.head(0)).schema == as_ticks(FRAME).schema


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (FRAME.drop(columns="Ticker"), "no symbol column"),
        (FRAME.drop(columns="Last"), "no price column"),
        (FRAME.assign(px=1), "'Last' and 'px' could be the price"),
        (FRAME.assign(Timestamp=[FRAME["Timestamp"][0], None]), "row 1: the time is empty"),
        (with_times([[1]]), "the time column has the type"),
        ("trades.csv", "read_ticks reads files"),
    ],
)
def test_unusable_frames(frame, message):
    with pytest.raises(InputError, match=message) as raised:
        as_ticks(frame)
    assert "--" not in str(raised.value)
