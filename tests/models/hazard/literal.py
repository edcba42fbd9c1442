"""The hazard model from its definitions: every feature is computed afresh from the whole past."""

import numpy as np
from scipy.special import expit

from intertick.estimation.spells import EVENT
from intertick.models.hazard.features import NAMES


def average(values, rate, start=0.0):
    ages = np.arange(len(values))[::-1]
    return start * (1 - rate) ** len(values) + rate * (1 - rate) ** ages @ values


def is_whole(value):
    return abs(value - round(value)) < 1e-4


def before_last(values, start):
    return values[-2] if len(values) > 1 else start


def shared_features(events, scales):
    """The features after the last of these events, by name."""
    last, closed = events[-1], ~np.isnan(events[:, EVENT.value])
    d = np.where(closed, events[:, EVENT.value] / scales.duration, 3.0).clip(1e-12, 100)
    sizes = (events[:, EVENT.size] / scales.size).clip(0, 100)
    r = np.nan_to_num(events[:, EVENT.log_return] / scales.move).clip(-100, 100)
    age = d.sum() - d.cumsum()
    positive = {}
    for span in (0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 30, 300):
        earlier = np.exp(-age[:-1] / span).sum() + span * np.exp(-d.sum() / span)
        positive[f"count_{span}"] = earlier + 0.3 * max(span, 1)
    for span in (0.03, 1):
        volume = np.exp(-age / span) @ np.sqrt(sizes) + span * np.exp(-d.sum() / span)
        positive[f"volume_{span}"] = volume + 0.3
    for span in (0.1, 3):
        positive[f"move_{span}"] = abs(np.exp(-age / span) @ r) + 0.3

    found = {"duration": np.log(d[-1]) if closed[-1] else np.nan}
    for rate in (0.3, 0.05, 0.005):
        positive[f"mean_duration_{rate}"] = average(d[closed], rate, 1)
        mean_log = average(np.log(d[closed]), rate, scales.mean_log_duration)
        found[f"mean_log_duration_{rate}"] = mean_log
    pause = np.flatnonzero(d >= 0.1)[-1]
    ticks = np.nan_to_num(events[:, EVENT.ticks], nan=1)
    tied = np.nan_to_num(events[:, EVENT.tied_ticks]).clip(0, 100)
    positive |= {
        "previous_duration": before_last(d, 1),
        "burst_events": len(d) - pause,
        "burst_time": age[pause] + 1e-3,
        "wait_before_burst": d[pause],
        "return": abs(r[-1]) + 0.3,
        "volatility_fast": average(abs(r), 0.2, 1) + 0.1,
        "volatility_slow": average(abs(r), 0.02, 1) + 0.1,
        "ticks": ticks[-1],
        "tick_rate": average(ticks, 0.1, 1) / (average(d, 0.1, 1) + 1e-6),
        "tied_ticks": 1 + last[EVENT.tied_ticks],
        "tied_size": 1 + last[EVENT.tied_size] / scales.size,
        "previous_tied_ticks": 1 + before_last(tied, 0),
        "mean_tied_ticks": average(tied.clip(0, 3), 0.02) + 0.1,
        "spread": last[EVENT.spread] + 1e-6,
        "season": last[EVENT.next_season],
    }
    direction = np.sign(r[r != 0][-1]) if r.any() else 0
    for name, rate in (("fast", 0.3), ("slow", 0.05)):
        stray = r.sum() - average(r.cumsum(), rate)
        positive[f"stray_{name}"] = abs(stray) + 0.3
        found[f"trend_{name}"] = direction * stray / np.sqrt(1 + abs(stray))
    # The move since each earlier event, of which each step has faded by its age.
    since = np.cumsum(r[::-1] * 0.9 ** np.arange(len(r)))
    steps, t = events[:, EVENT.price] / scales.price_grid, last[EVENT.next_day_fraction]
    found |= {
        "same_price": r[-1] == 0,
        "on_grid": is_whole(steps[-1]),
        "share_on_grid": average(np.array([is_whole(each) for each in steps]), 0.1, 1),
        "half_step": is_whole(steps[-1] - 0.5),
        "round_price": is_whole(steps[-1] / 5),
        "breakout": since.min() > 0 or since.max() < 0,
        "time_of_day": t,
        "from_midday": 4 * (t - 0.5) ** 2,
        "near_open": 2 / (1 + 15 * t) ** 2,
        "near_close": 2 / (16 - 15 * t) ** 2,
    }
    found |= size_features(events[:, EVENT.size], scales)
    return found | {name: np.log(value) for name, value in positive.items()}


def size_features(sizes, scales):
    known = sizes[sizes > 0]
    logs, lots = np.log((known / scales.size).clip(0, 100) + 0.01), sizes[-1] / scales.lot
    found = {
        "size": logs[-1],
        "previous_size": before_last(logs, 0),
        "mean_size": average(logs, 0.1),
        "same_size": known[-1] == before_last(known, 0),
        "one_lot": lots == 1,
        "whole_lots": is_whole(lots),
        "odd_lot": lots < 1,
    }
    return found if sizes[-1] > 0 else dict.fromkeys(found, np.nan)


def bins_of(events, bounds):
    values = events[:, EVENT.value]
    return np.where(np.isnan(values), -1, (values[:, None] > np.array(bounds)).sum(axis=1))


def bin_features(events, bounds, usual):
    """A row for each kind of feature and a column for each bin."""
    bins, values = bins_of(events, bounds), events[:, EVENT.value]
    today = values[np.flatnonzero(bins < 0)[-1] + 1 :]
    ages = np.cumsum(today[::-1])
    kinds = np.where(bins < 0, 2, 3 * bins // (len(bounds) + 1))
    after_alike = np.append(0, kinds[:-1]) == kinds[-1]
    columns = []
    for k, bound in enumerate(bounds):
        surprises = (bins == k) - usual[k]
        count = np.log(1 + np.exp(-ages / (3 * bound)).sum())
        recent = average(surprises[bins >= k], 0.03)
        alike = average(surprises[(bins >= k) & after_alike], 0.02)
        columns.append([count, bins[-1] == k, recent, alike])
    return np.transpose(columns)


def raw_features(events, model):
    """A row after each event, in the model file's order."""
    rows = []
    for end in range(1, len(events) + 1):
        shared = shared_features(events[:end], model.scales)
        assert shared.keys() == set(NAMES)
        own = bin_features(events[:end], model.bounds, model.scales.hazards)
        rows.append([*(shared[name] for name in NAMES), *own.ravel()])
    return np.array(rows, dtype=float)


def logits(inputs, params):
    """Before online learning, from rows of standardised features."""
    w = {name: np.array(value) for name, value in params.items()}
    x, own = inputs[:, : len(NAMES)], inputs[:, len(NAMES) :].reshape(len(inputs), 4, -1)
    sums = w["hidden_bias"] + x @ w["hidden_weights"]
    hidden = (sums + np.sqrt(sums**2 + 0.25)) / 2 @ w["output_weights"]
    return w["intercept"] + x @ w["weights"] + (own * w["bin_weights"]).sum(axis=1) + hidden


def log_score(bin_logits, bins):
    p = expit(bin_logits)
    return sum(
        np.log(1 - row[:k]).sum() + np.log(row[k : k + 1]).sum()
        for row, k in zip(p, bins, strict=True)
    )


def bin_hazards(events, raw, model):
    """After each event, P(the next spell ends in bin k | it reaches it)."""
    scales, bins, count = model.scales, bins_of(events, model.bounds), len(model.bounds)
    inputs = np.nan_to_num((raw - scales.centres) * scales.gains).clip(-4, 4)
    x, k = inputs[:, : len(NAMES)], np.arange(count)
    waves = np.array(
        [h * np.cos(np.pi * j * (k + 0.5) / count) for j, h in enumerate((0.73, 0.65, 0.42))]
    )
    pace = model.adapt * min(1 + 40 / np.sqrt(scales.spell_count), 4)
    shifts, drift, rows = np.zeros(count), np.zeros((len(NAMES), 3)), []
    for i, fitted in enumerate(logits(inputs, model.params)):
        if bins[i] >= 0:
            reached = k <= bins[i]
            errors = reached * ((k == bins[i]) - rows[-1])
            shifts += pace * 2.5e-3 * errors - 1e-4 * reached * shifts
            step = pace * 4e-4 * min(model.strength, 1)
            drift += step * np.outer(x[i - 1], waves @ errors) - 5e-4 * drift
        rows.append(expit(fitted + shifts + x[i] @ drift @ waves))
    return np.array(rows)
