"""A PACD fit, with the Wald tests of periodicity (section 4.4)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any, Literal, NamedTuple, TypeVar

import numpy as np

from intertick.errors import InputError, quoted
from intertick.estimation.covariance import plain_covariance, standard_errors
from intertick.estimation.result import FitResult
from intertick.models.pacd.stationarity import Stationarity
from intertick.numerics.jit import Floats, Ints

Fitted = TypeVar("Fitted")
# The summary lists the pairs that differ for up to this many seasons.
_MOST_PAIRED = 7
_TESTED = {"mean": ("omega", "alpha", "beta"), "variance": ("variance",)}
_OVERALL = "Wald test of equal {} parameters"


class WaldTest(NamedTuple):
    """The result of a Wald test.

    Attributes:
        statistic: It is χ² if the seasons are alike. None when the estimates have no covariance.
        df: Its degrees of freedom.
        p_value: The chance of a larger statistic if the seasons are alike, or None.
    """

    statistic: float | None
    df: int
    p_value: float | None


@dataclass(frozen=True, kw_only=True, repr=False)
class PACDResult(FitResult[Fitted]):
    """A `FitResult` that can also test whether the seasons differ."""

    def wald_test(
        self, of: Literal["mean", "variance"] = "mean", seasons: Sequence[int] | None = None
    ) -> WaldTest:
        """Test that seasons have the same (ω, α, β), or the same innovation variance.

        Args:
            of: "mean" for (ω, α, β), without those that are fixed, or "variance".
            seasons: Two or more positions in the parameter lists, from 0. By default all.

        Returns:
            The statistic, from `covariance`, and its p-value.

        Raises:
            InputError: If only some seasons are named, and the fit is from a model file that keeps
                no covariance.
        """
        if of not in _TESTED:
            raise InputError(f'a Wald test is of "mean" or "variance", not {quoted(of)}')
        known = range(len(self.params["omega"]))
        chosen = known if seasons is None else list(seasons)
        if len(chosen) < 2 or len(set(chosen) & set(known)) < len(chosen):
            raise InputError(
                f"a Wald test needs two or more different seasons from 0 to {known[-1]}, "
                f"not {quoted(list(chosen))}"
            )
        estimates, places = self._estimates(of)
        rows = places[[int(season) for season in chosen]]
        if self.covariance is not None:
            return _test_of_equality(estimates, self.covariance, rows)
        if len(chosen) < len(known):
            raise InputError(
                "this model file keeps no covariance, only the Wald tests of all the seasons at "
                "once; leave out seasons=, or fit again"
            )
        stored = self.statistics.get(_OVERALL.format(of), {})
        return WaldTest(stored.get("statistic"), rows[1:].size, stored.get("p_value"))

    def _estimates(self, of: str) -> tuple[Floats, Ints]:
        """All of them, and for each season a row of the places of those that are tested."""
        count, estimates = len(self.params["omega"]), np.empty(0)
        columns = [np.empty((count, 0), np.int64)]
        for name, value in self.params.items():
            if name in _TESTED[of] and name not in self.fixed:
                places = len(estimates) + np.arange(np.size(value))
                columns.append(places.reshape(count, len(places) // count))
            estimates = np.append(estimates, value)
        return estimates, np.hstack(columns)


def _test_of_equality(estimates: Floats, covariance: Floats, rows: Ints) -> WaldTest:
    """W = dᵀ Var(d)⁻¹ d, for the differences d between each row's estimates and the next's."""
    from scipy.special import chdtrc

    left, right = rows[:-1].ravel(), rows[1:].ravel()
    across = covariance[left] - covariance[right]
    spread = across[:, left] - across[:, right]
    # In standard errors, since ω may be in any unit.
    errors = standard_errors(spread)
    difference = (estimates[left] - estimates[right]) / errors
    statistic = float(difference @ plain_covariance(spread / np.outer(errors, errors)) @ difference)
    if not left.size or np.isnan(statistic):
        return WaldTest(None, left.size, None)
    return WaldTest(statistic, left.size, float(chdtrc(left.size, statistic)))


def condition_statistics(conditions: Stationarity) -> dict[str, Any]:
    exponent = conditions.lyapunov_exponent
    return {
        "persistence": {
            "per cycle": conditions.persistence,
            "values per cycle": conditions.cycle_length,
        },
        "Lyapunov exponent": exponent if math.isfinite(exponent) else None,
        "finite moments": [m for m, radius in conditions.moments.items() if radius < 1],
    }


def wald_statistics(result: PACDResult[Any], names: list[str]) -> dict[str, Any]:
    statistics: dict[str, Any] = {}
    subjects: tuple[Literal["mean", "variance"], ...] = ("mean", "variance")
    for subject in subjects if len(names) > 1 else ():
        overall = result.wald_test(subject)
        if overall.statistic is None:
            continue
        statistics[_OVERALL.format(subject)] = overall._asdict()
        if len(names) <= _MOST_PAIRED:
            pairs = combinations(range(len(names)), 2)
            tests = {pair: result.wald_test(subject, pair).p_value for pair in pairs}
            statistics[f"pairs whose {subject} parameters differ at 5%"] = [
                f"{names[a]}-{names[b]}"
                for (a, b), p in tests.items()
                if p is not None and p < 0.05
            ]
    return statistics
