"""What a symbol learns as it runs, against slow literal versions."""

import numpy as np
import pytest
from scipy.signal import lfilter

from intertick.estimation.spells import EVENT, Spells
from intertick.models.risk import features, learning
from intertick.models.risk.learning import HORIZON, LEARNED, TAIL
from intertick.models.risk.shared import running_scales, track_record
from intertick.models.risk.shared.running_scales import SQUARES, TYPICAL
from intertick.models.risk.shared.track_record import RECORD, RECORD_SIZE
from intertick.models.risk.time_of_day import TERM_COUNT, TimeOfDay

FLAT = TimeOfDay(hours=(), weights=(0.0,) * TERM_COUNT).pack()


def read_after(waits, logs):
    """The features, traits and usual squared gaps after trades at these log prices."""
    events = Spells.from_values(waits).events
    events[:, EVENT.price] = np.exp(np.append(0.0, logs))
    events[1:, EVENT.tied_price] = events[:-1, EVENT.price]
    typical = TYPICAL.pack(move=1e-4, move_wait=1.0)
    state, x = np.zeros(running_scales.END), np.zeros(running_scales.WIDTH)
    running_scales.start(typical, state)
    for event in events:
        running_scales.observe(typical, FLAT, state, x, event, 1.0)
    running_scales.read(typical, state, 0.0, x)
    return x


def test_the_usual_squares_and_the_features_are_those_of_the_gaps_on_a_fine_grid():
    random, step = np.random.default_rng(0), 0.02
    cells = np.sort(random.choice(np.arange(1, 3_000_000), 6000, replace=False))
    moves = 1e-4 * random.standard_normal(6000) * np.where(cells < 2_000_000, 1, 2)
    x = read_after(np.diff(cells, prepend=0) * step, np.cumsum(moves))

    prices = np.cumsum(np.bincount(cells, moves))
    ages, seconds = step * np.arange(len(prices))[::-1], step * len(prices)

    def total(squares, lag, span):
        """With what the last gap has yet to add."""
        return step * squares @ np.exp(-ages / span) + squares[-1] / (2 / lag - 1 / span)

    remembered, shorter = 400_000 * -np.expm1(-seconds / 400_000), None
    for number, lag in enumerate([4, 64, 1024]):
        keep = np.exp(-step / lag)
        squares = (prices - lfilter([1 - keep], [1, -keep], prices)) ** 2
        rate, trust = total(squares, lag, 400_000) / remembered / lag, 1.0
        if shorter:
            trust = remembered / (remembered + 30 * lag)
        shorter = rate**trust * (shorter or 1.0) ** (1 - trust)
        assert x[SQUARES + number] == pytest.approx(shorter * lag, rel=0.015)

        # The time before the first trade counts as usual.
        filled = total(squares, lag, 65_536) / 65_536 / x[SQUARES + number]
        expected = np.log(filled + np.exp(-seconds / 65_536) + features.FLOOR)
        assert x[features.AVERAGES.index((1 + number, 8))] == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize("seconds", [4, 10, 300, 1024])
def test_the_usual_variance_of_a_random_walk_with_a_bounce_is_exact(seconds):
    rate, bounce = 3.0, 50.0
    squares = rate * np.array([4, 64, 1024]) / 2 + bounce
    found = running_scales.usual_variance(squares, float(seconds))
    assert found == pytest.approx(rate * seconds + 2 * bounce)


def test_the_track_record_follows_its_formulas():
    random, count = np.random.default_rng(1), 600
    shared, running = random.lognormal(0, 0.7, count), np.full(count, 1.3)
    variances = 0.5 * (shared + running)
    moves = np.sqrt(running / 0.6) * random.standard_normal(count) * (random.random(count) < 0.6)
    head = HORIZON.pack(
        seconds=1, variance=1, reversal=0, moving=1, capped_mean=0.9, mean_size=np.sqrt(2 / np.pi)
    )
    horizon = np.concatenate([head, *[TAIL.pack(rate=0.01, limit=2.5, excess=0.5)] * 2])
    memory = np.zeros(learning.memory_size(2, 7) + RECORD_SIZE)
    learning.keep_in_bounds(memory, 2)
    mix, evidence, log_factor, squares = 0.0, 0.0, 0.0, []
    for n, move in enumerate(moves):
        forecast = np.array([variances[n] ** 0.5, 3, 3, 4, 4, shared[n], running[n]])
        hasty = track_record.settle(horizon, memory, forecast, move, 1.0)

        moving = (1 + np.count_nonzero(moves[:n])) / (1 + n)
        apart = (running[n] - shared[n]) / variances[n]
        evidence += moving * apart**2
        mix += moving * apart * (move**2 / variances[n] - 1) / (30 + evidence)
        squares.append(min(move**2 / variances[n], 30 / moving))
        error = squares[-1] / 0.9 - 1 - 0.1 * log_factor
        log_factor += hasty + min(moving * error / (100 + n * moving), 0.25)

    expected = RECORD.pack(
        horizons=count,
        moved=np.mean(moves != 0),
        variance=np.mean(moves**2),
        size=np.mean(np.sqrt(squares)),
        square=np.mean(squares),
        evidence=evidence,
        mix=mix,
    )
    assert memory[-RECORD_SIZE:] == pytest.approx(expected)
    assert memory[LEARNED.log_factor] == pytest.approx(log_factor) and abs(log_factor) > 0.05
