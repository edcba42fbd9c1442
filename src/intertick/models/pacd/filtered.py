"""A model run over a series whose seasons are known."""

import numpy as np

from intertick.estimation.spells import EVENT, Spells
from intertick.models.filter import Request
from intertick.models.pacd import kernels
from intertick.models.pacd.settings import Settings
from intertick.models.series import new_state
from intertick.numerics.jit import Floats, Ints


class Filtered:
    """`means` has each value's ψ."""

    def __init__(self, model: Settings, events: Spells, positions: Ints | None) -> None:
        packed = model.build_filter(Request())
        self._theta, self._state = packed.theta, new_state(packed)[0]
        self.values, self._season_of = (
            events.adjusted,
            model._seasons().of_values(events, positions),
        )
        self.means, lags = np.empty_like(self.values), self._state[kernels.LAGS :]
        kernels.filter_series(self._theta, lags, self._season_of, self.values, self.means)
        self._last = events.events[-1]

    def _following(self) -> tuple[int, float]:
        fraction, value = self._last[[EVENT.day_fraction, EVENT.value]]
        return kernels.following(self._theta, self._season_of[-1], fraction, value)

    def forecast(self, steps: int) -> Floats:
        state, means = self._state.copy(), np.empty(steps)
        state[[kernels.STATE.season, kernels.STATE.day_fraction]] = self._following()
        kernels.project(self._theta, state, np.full(steps, np.nan), means)
        return means

    def chances(self, points: Floats, ahead: bool = False) -> Floats:
        """P(value <= point), for one row of points or a row for each value."""
        means, season_of = self.means, self._season_of
        if ahead:
            means = np.append(means, self.forecast(1))
            season_of = np.append(season_of, self._following()[0])
        errors = points / means[:, None]
        kernels.to_log_survivors(self._theta, season_of, errors)
        return 0.0 - np.expm1(errors)
