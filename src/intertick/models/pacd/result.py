"""A PACD fit, with the Wald tests of periodicity (section 4.4)."""

import math
from collections.abc import Sequence
from dataclasses import InitVar, dataclass, field
from itertools import combinations
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeVar

import numpy as np

from intertick.errors import InputError, quoted
from intertick.estimation.covariance import plain_covariance
from intertick.estimation.result import FitResult
from intertick.models.pacd.stationarity import Stationarity
from intertick.numerics.jit import Floats, Ints

Fitted = TypeVar("Fitted")
# The summary lists the pairs that differ for up to this many seasons.
_MOST_PAIRED = 7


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


@dataclass(frozen=True)
class Comparison:
    """Estimates, their covariance, and for each season a row of its places among them."""

    estimates: Floats
    covariance: Floats
    places: Ints

    def test(self, seasons: Sequence[int]) -> WaldTest:
        """W = dᵀ Var(d)⁻¹ d, for the differences d between each season and the next."""
        from scipy.special import chdtrc

        rows = self.places[list(seasons)]
        left, right = rows[:-1].ravel(), rows[1:].ravel()
        across = self.covariance[left] - self.covariance[right]
        precision = plain_covariance(across[:, left] - across[:, right])
        difference = self.estimates[left] - self.estimates[right]
        statistic = float(difference @ precision @ difference)
        if not left.size or np.isnan(statistic):
            return WaldTest(None, left.size, None)
        return WaldTest(statistic, left.size, float(chdtrc(left.size, statistic)))


@dataclass(frozen=True, kw_only=True)
class PACDResult(FitResult[Fitted]):
    """A `FitResult` that can also test whether the seasons differ."""

    # Not a field, since a result's fields are what the model file keeps.
    comparisons: InitVar[dict[str, Comparison]]
    if TYPE_CHECKING:
        _comparisons: dict[str, Comparison] = field(init=False)

    def __post_init__(self, *given: Any) -> None:
        super().__post_init__(*given[:-1])  # type: ignore[misc]
        object.__setattr__(self, "_comparisons", given[-1])

    def wald_test(
        self, of: Literal["mean", "variance"] = "mean", seasons: Sequence[int] | None = None
    ) -> WaldTest:
        """Test that seasons have the same (ω, α, β), or the same innovation variance.

        Args:
            of: "mean" for (ω, α, β), without those that are fixed, or "variance".
            seasons: Two or more positions in the parameter lists, from 0. By default all.

        Returns:
            The statistic and its p-value.
        """
        if of not in self._comparisons:
            raise InputError(f'a Wald test is of "mean" or "variance", not {quoted(of)}')
        known = range(len(self._comparisons[of].places))
        chosen = known if seasons is None else list(seasons)
        if len(chosen) < 2 or len(set(chosen) & set(known)) < len(chosen):
            raise InputError(
                f"a Wald test needs two or more different seasons from 0 to {known[-1]}, "
                f"not {quoted(list(chosen))}"
            )
        return self._comparisons[of].test([int(season) for season in chosen])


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


def wald_statistics(comparisons: dict[str, Comparison], names: list[str]) -> dict[str, Any]:
    statistics: dict[str, Any] = {}
    everyone = range(len(names))
    for subject, comparison in comparisons.items():
        overall = comparison.test(everyone)
        if overall.statistic is None:
            continue
        statistics[f"Wald test of equal {subject} parameters"] = overall._asdict()
        if len(names) <= _MOST_PAIRED:
            tests = {pair: comparison.test(pair).p_value for pair in combinations(everyone, 2)}
            statistics[f"pairs whose {subject} parameters differ at 5%"] = [
                f"{names[a]}-{names[b]}"
                for (a, b), p in tests.items()
                if p is not None and p < 0.05
            ]
    return statistics
