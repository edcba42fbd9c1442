"""A shared fit's bounds. They depend on the config alone, so states outlive a refit."""

from collections.abc import Sequence

import numpy as np

from intertick.models import binned

# In seconds. A count of bounds is spread evenly between these, in log time.
_SHORTEST, _LONGEST = 5e-4, 1500.0
# A horizon takes the place of a bound that is within this share of a step.
_NEAR = 0.4


def place_bounds(setting: int | Sequence[float], horizons: Sequence[float]) -> tuple[float, ...]:
    if isinstance(setting, int):
        step = np.log(_LONGEST / _SHORTEST) / max(setting - 1, 1)
        spread = np.sqrt(_SHORTEST * _LONGEST) * np.exp(
            step * (np.arange(setting) - (setting - 1) / 2)
        )
        reach = _NEAR * min(step, np.log(4))
        setting = [
            bound
            for bound in sorted(set(map(_between_stamps, spread.tolist())))
            if not np.any(np.abs(np.log(np.divide(horizons, bound))) < reach)
        ]
    return binned.resolve_bounds(setting, np.empty(0), horizons)


def _between_stamps(bound: float) -> float:
    """Midway between whole seconds or milliseconds, so that a bin is centred on its stamps."""
    if bound >= 1:
        return int(bound) + 0.5
    return (int(bound * 1000) + 0.5) / 1000
