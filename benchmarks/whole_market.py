"""A simulated stock market with thousands of symbols, a few of them busy and most of them thin.

The symbols' counts of trades are lognormal. Of 10 million trades in 5,000 symbols, the busiest has
3%, the busiest hundredth 29%, and the median symbol 400 trades. A seventh have under 60.
"""

from statistics import NormalDist

import numpy as np
import polars as pl

from intertick.cli.table_files import table_writer

SESSION = {"timezone": "America/New_York", "open": "09:30", "close": "16:00"}

_FIRST_OPEN = np.datetime64("2026-01-05T14:30", "ns")  # a Monday, in UTC
_SLOT = 300 * 10**9
_SLOTS_A_DAY = 78
_SKEW = 1.8  # the standard deviation of the log of a symbol's count


def symbol_names(symbols):
    """From the busiest to the thinnest."""
    return [f"S{rank:05}" for rank in range(symbols)]


def tick_counts(ticks, symbols):
    """Each symbol's count, which is at least 1. They sum to `ticks`."""
    levels = (np.arange(symbols, 0, -1) - 0.5) / symbols
    weights = np.exp(_SKEW * np.array([NormalDist().inv_cdf(level) for level in levels]))
    counts = 1 + ((ticks - symbols) * weights / weights.sum()).astype(np.int64)
    counts[0] += ticks - counts.sum()
    return counts


def market_pieces(ticks, symbols, days=5, seed=0):
    """Yield a tick table for each five minutes, in time order, with quotes and microsecond stamps.

    Trading is busiest at the open and the close, has spells of high activity, and comes in bursts.
    """
    random, names = np.random.default_rng(seed), pl.Series(symbol_names(symbols))
    totals = tick_counts(ticks, symbols)
    counts = random.multinomial(totals, _shares_of_slots(random, symbols, days))
    log_mids = random.normal(np.log(40), 0.8, symbols)
    volatility = 0.02 * random.lognormal(0, 0.4, symbols)  # of a day
    move_sd = volatility / np.sqrt(1 + totals / days)
    spreads = np.ceil(200 * move_sd * np.exp(log_mids)) / 100
    lots = random.choice([1.0, 10.0, 100.0], symbols)
    burstiness = random.uniform(0.1, 0.6, symbols)
    for slot, in_slot in enumerate(counts.T):
        owners = np.repeat(np.arange(symbols), in_slot)
        day = np.busday_offset("2026-01-05", slot // _SLOTS_A_DAY) - np.datetime64("2026-01-05")
        opens = _FIRST_OPEN + day + np.timedelta64(slot % _SLOTS_A_DAY * _SLOT, "ns")
        times = _times(random, owners, burstiness)
        moves = move_sd[owners] * random.standard_t(5, len(owners)) * np.sqrt(3 / 5)
        walk = np.concatenate([[0.0], np.cumsum(moves)])
        before = walk[np.cumsum(in_slot) - in_slot]
        mids = np.exp(log_mids[owners] + walk[1:] - before[owners])
        log_mids += walk[np.cumsum(in_slot)] - before
        bids = np.maximum(mids - spreads[owners] / 2, 0.01).round(2)
        asks = (bids + spreads[owners]).round(2)
        table = {
            "symbol": names.gather(owners),
            "time": pl.Series(opens + times.astype("m8[ns]")).dt.replace_time_zone("UTC"),
            "price": np.where(random.random(len(owners)) < 0.5, bids, asks),
            "size": lots[owners] * random.geometric(0.4, len(owners)),
            "bid": bids,
            "ask": asks,
        }
        yield pl.DataFrame(table).sort("time", maintain_order=True)


def market_ticks(ticks, symbols, days=5, seed=0):
    return pl.concat(market_pieces(ticks, symbols, days, seed))


def write_market(path, ticks, symbols, days=5, seed=0):
    """Write it in bounded memory, as Parquet, CSV or JSON lines by the path's suffix."""
    with table_writer(path, path.suffix[1:], next(market_pieces(1, 1, 1)).clear()) as write:
        for piece in market_pieces(ticks, symbols, days, seed):
            write(piece)


def _shares_of_slots(random, symbols, days):
    activity = random.normal(0, 0.25, (days * _SLOTS_A_DAY, symbols))
    for slot in range(1, len(activity)):
        activity[slot] += 0.9 * activity[slot - 1]
    season = 1 + 2 * np.linspace(-1, 1, _SLOTS_A_DAY) ** 2
    rates = np.exp(activity.T) * np.tile(season, days)
    return rates / rates.sum(axis=1, keepdims=True)


def _times(random, owners, burstiness):
    """Nanoseconds into the slot, rising within each symbol. `owners` is sorted."""
    follows = (random.random(len(owners)) < burstiness[owners]) & (np.diff(owners, prepend=-1) == 0)
    leaders = np.maximum.accumulate(np.where(follows, 0, np.arange(len(owners))))
    lags = np.cumsum(follows * random.lognormal(np.log(2e6), 2, len(owners)))
    times = random.uniform(0, _SLOT, len(owners))[leaders] + lags - lags[leaders]
    times = times.astype(np.int64) % _SLOT // 1000 * 1000
    return times[np.lexsort((times, owners))]
