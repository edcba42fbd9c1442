"""The shared hazard filter from its definitions, in plain numpy.

The features that it has in common with an own fit come from that fit's kernels, which
`test_filter.py` checks. Here they are given the units as defined.
"""

import numpy as np
from scipy.special import expit, logit

from intertick.estimation.spells import EVENT
from intertick.models.hazard import features
from intertick.models.hazard.shared.inputs import NAMES
from tests.models.hazard.literal import bins_of, is_whole

LOT, GRID = 100.0, 0.01


def hazards_and_units(events, model):
    """After the last of these few events, which all have a size and a quote, and no outlier."""
    scales, count = model.scales, len(model.bounds)
    durations = events[~np.isnan(events[:, EVENT.value]), EVENT.value]
    n = len(durations)
    own = 2 * np.log(np.sqrt(durations).mean()) if n else 0.0
    log_typical = (n * own + 2 * scales.log_duration) / (n + 2)
    # The first event ends no spell, so the second replaces it in the means.
    later = events[1:] if n else events
    units = {
        "duration": np.exp(log_typical),
        "size": np.exp(np.log(later[:, EVENT.size]).mean()),
        "move": np.abs(later[:, EVENT.log_return]).mean() if n else 1e-9,
        "spread": np.exp(np.log(later[:, EVENT.spread] + 1e-6).mean()),
    }
    line = scales.logits + (log_typical - scales.log_duration) * np.array(scales.slopes)
    market, bins = expit(line.clip(-9, 3)), bins_of(events, model.bounds)[:, None]
    ended, reached = (bins == np.arange(count)).sum(axis=0), (bins >= np.arange(count)).sum(axis=0)
    base = (ended + 40 * market) / (reached + 40)
    fallback = (ended + 2 * market.clip(min=0.02)) / (reached + 2)
    return base, fallback, units


def further_features(events, units):
    last, moves = events[-1], np.nan_to_num(events[:, EVENT.log_return])
    spread, before = last[EVENT.spread], events[max(len(events) - 2, 0), EVENT.spread]
    step, earlier = GRID / last[EVENT.price], moves[:-1][moves[:-1] != 0]
    return {
        "newness": len(events) ** -0.5,
        "typical_duration": np.log(units["duration"]),
        "typical_size": np.log(np.clip(units["size"] / LOT, 0.03, 30)),
        "typical_move": np.log(np.clip(units["move"] / step, 0.03, 30)),
        "typical_spread": np.log(np.clip(units["spread"] / step, 0.03, 30)),
        "rise": np.sign(moves[-1]),
        "continuation": np.sign(moves[-1] * earlier[-1]) if earlier.size else 0,
        "round_lots": is_whole(last[EVENT.size] / (5 * LOT)),
        "spread_change": (spread - before) / (spread + before),
        "move_in_spreads": abs(last[EVENT.log_return]) / (abs(moves[-1]) + spread),
        "one_step_spread": spread < 1.5 * step,
    }


def input_rows(events, model):
    """After each event of one session: the inputs, not yet standardised, and the fallback."""
    count, bounds = len(model.bounds), np.array(model.bounds)
    memory, bin_memory = np.zeros(len(features.MEMORY)), np.zeros(features.bin_memory_size(count))
    features.start(memory, -1.0)
    rows, fallbacks = [], [np.zeros(count)]
    for i, ended in enumerate(bins_of(events, bounds)):
        base, fallback, units = hazards_and_units(events[: i + 1], model)
        x, g = np.empty(features.COUNT), np.empty((4, count))
        known = np.array([units["duration"], units["size"], LOT, units["move"], GRID])
        features.observe(known, memory, events[i], x)
        x[features.X.spread] -= np.log(units["spread"])
        elapsed = events[i, EVENT.value] if ended >= 0 else np.inf
        features.observe_bins(bounds, fallbacks[-1], bin_memory, elapsed, ended, g.ravel())
        further, scale = further_features(events[: i + 1], units), base * (1 - base) + 0.03
        below = 1 - np.cumprod(np.append(1, 1 - base))
        own = [*g[:2], *g[2:] / scale, (fallback - base) / scale]
        x = [*x, *(further[name] for name in NAMES[features.COUNT :])]
        rows.append(np.concatenate([x, *own, logit(base), below[:-1] + below[1:] - 1]))
        fallbacks.append(fallback)
    return np.array(rows), np.array(fallbacks[1:])


def network(rows, params):
    """From standardised rows: the base logits, the fitted terms f, and the waves B."""
    w = {name: np.array(value) for name, value in params.items()}
    x, own = rows[:, : len(NAMES)], rows[:, len(NAMES) :].reshape(len(rows), 7, -1)
    base, places = own[:, 5], own[:, 6]
    waves = np.stack([np.ones_like(places), places, 2 * places**2 - 1], axis=1)
    sums = w["hidden_bias"] + x @ w["hidden_weights"]
    hidden = (sums + np.sqrt(sums**2 + 0.25)) / 2
    heights = x @ w["wave_weights"] + hidden @ w["wave_output_weights"]
    fitted = w["intercept"] + x @ w["weights"] + hidden @ w["output_weights"]
    fitted += (own[:, :5] * w["bin_weights"]).sum(axis=1) + np.einsum("iw,iwk->ik", heights, waves)
    return base, fitted, waves


def masses(hazards):
    return np.append(hazards, 1) * np.cumprod(np.append(1, 1 - hazards))


def bin_masses(events, raw, fallbacks, model):
    """After each event, the probability of each bin."""
    width, k, rows = len(model.scales.centres), np.arange(len(model.bounds)), raw.copy()
    standard = (raw[:, :width] - model.scales.centres) * model.scales.gains
    rows[:, :width] = np.nan_to_num(standard).clip(-4, 4)
    x, (base, fitted, waves) = rows[:, : len(NAMES)], network(rows, model.params)
    bins, p, found = bins_of(events, model.bounds), None, []
    trust, information, log_odds = 1.0, 0.0, 3.0
    shifts, drift = np.zeros(len(k)), np.zeros((len(NAMES), 3))
    for i, ended in enumerate(bins):
        if ended >= 0:
            fallback, f, counts = fallbacks[i - 1], fitted[i - 1], (bins[:i, None] >= k).sum(axis=0)
            log_odds += np.log(masses(p)[ended] / masses(fallback)[ended])
            log_odds = np.clip(log_odds, -12, 12)
            errors = model.adapt * (k <= ended) * ((k == ended) - p)
            shifts += errors / (150 + counts * (i - 1) / i * fallback * (1 - fallback))
            information = information * (1 - 1 / 5000) + (k <= ended) @ (p * (1 - p) * f**2)
            trust = np.clip(trust + errors @ f / (60 + information), 0, 1.5)
            rate = 1.5e-4 * (1 + 4 * max(1 - trust, 0)) / max(np.mean(x[i - 1] ** 2), 1)
            drift += rate * np.outer(x[i - 1], waves[i - 1] @ errors) - 3e-4 * drift
        p = expit((base[i] + trust * fitted[i] + shifts + x[i] @ drift @ waves[i]).clip(-15, 15))
        found.append(expit(log_odds) * masses(p) + expit(-log_odds) * masses(fallbacks[i]))
    return np.array(found)
