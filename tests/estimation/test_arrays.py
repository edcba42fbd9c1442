"""Timedeltas are seconds in every container, and timestamps are refused."""

import datetime as dt

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import intertick as it
from intertick.estimation.arrays import as_floats
from tests.markets import FIXED_ACD

MILLISECONDS = [250, 1500, 86_400_001]
SPANS = [dt.timedelta(milliseconds=each) for each in MILLISECONDS]
NOW = dt.datetime(2026, 1, 5, tzinfo=dt.UTC)
TIMES = [NOW + span for span in SPANS]


@pytest.mark.parametrize(
    "spans",
    [
        SPANS,
        [pd.Timedelta(span) for span in SPANS],
        [np.timedelta64(each, "ms") for each in MILLISECONDS],
        *(np.array(SPANS, f"m8[{unit}]") for unit in ("ms", "us", "ns")),
        pd.Series(SPANS),
        pd.Series(SPANS, dtype=object),
        pd.Series(SPANS, dtype="duration[ms][pyarrow]"),
        pd.TimedeltaIndex(SPANS),
        pl.Series(SPANS),
        pl.Series(SPANS).cast(pl.Duration("ns")),
        pa.array(SPANS),
        pa.chunked_array([SPANS]),
    ],
)
def test_timedeltas_are_seconds(spans):
    assert as_floats(spans, "x").tolist() == [0.25, 1.5, 86400.001]


def test_nanoseconds_are_kept():
    assert as_floats([pd.Timedelta(nanoseconds=1500)], "x").tolist() == [1.5e-6]


@pytest.mark.parametrize(
    "times",
    [
        TIMES,
        [time.date() for time in TIMES],
        [time.time() for time in TIMES],
        np.array([1, 2, 3], "M8[s]"),
        pd.Series(TIMES),
        pd.Series(TIMES).dt.tz_localize(None),
        pd.DatetimeIndex(TIMES),
        pl.Series(TIMES),
        pl.Series(TIMES).dt.date(),
        pl.Series(TIMES).dt.time(),
        pa.array(TIMES),
    ],
)
def test_timestamps_are_refused(times):
    with pytest.raises(it.FitError, match=r"durations are timestamps; .*`diff`"):
        it.models.ACD(**FIXED_ACD).predict(times)


@pytest.mark.parametrize("spans", [np.array([1, 2], "m8[M]"), np.array([1 + 2j]), ["a"]])
def test_what_is_no_number_of_seconds_is_refused(spans):
    with pytest.raises(it.InputError, match="x must be numbers"):
        as_floats(spans, "x")


@pytest.mark.parametrize(
    "spans", [pl.Series(TIMES).diff(), pd.Series(TIMES).diff(), [pd.NaT, *SPANS], [None, *SPANS]]
)
def test_the_gap_that_diff_leaves_is_named(spans):
    with pytest.raises(it.FitError, match="value 1 is nan"):
        it.models.ACD(**FIXED_ACD).predict(spans)


def test_a_probability_is_the_same_for_timedeltas_and_seconds():
    model, seconds = it.models.ACD(**FIXED_ACD), [0.25, 1.5, 86400.001]
    expected = model.probabilities(seconds, [0.25, 1.5])
    assert expected[0, 0] == pytest.approx(1 - np.exp(-0.25))
    for horizons in (SPANS[:2], pd.Series(SPANS[:2]), np.array(SPANS[:2], "m8[ns]")):
        assert np.array_equal(model.probabilities(pd.Series(SPANS), horizons), expected)
    assert np.array_equal(model.probabilities(SPANS, ["250ms", SPANS[1]]), expected)
    assert np.array_equal(model.probabilities(SPANS, SPANS[0]), expected[:, :1])


def test_a_parameter_that_is_a_timedelta_is_seconds():
    assert it.models.ACD(params={"omega": np.timedelta64(10**8, "ns")}).params == {"omega": 0.1}
