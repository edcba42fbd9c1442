"""Expected values, worked out without the reader."""

import numpy as np

NEW_YORK = "America/New_York"


def ns(utc):
    return int(np.datetime64(utc, "ns").astype(np.int64))


def times(ticks):
    return ticks["time"].to_physical().to_list()


def rows(ticks):
    return ticks.with_columns(ticks["time"].to_physical()).rows()
