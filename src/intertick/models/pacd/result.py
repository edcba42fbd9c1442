"""A PACD fit, with the Wald tests of periodicity (section 4.4)."""

from collections.abc import Sequence
from dataclasses import InitVar, dataclass, field
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from intertick.errors import InputError, quoted
from intertick.estimation.covariance import plain_covariance
from intertick.estimation.result import FitResult
from intertick.numerics.jit import Floats, Ints

if TYPE_CHECKING:
    from intertick.models.pacd.model import PACD  # noqa: F401


class WaldTest(NamedTuple):
    """The statistic and its p-value are None when the estimates have no covariance."""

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
class PACDResult(FitResult["PACD"]):
    # Not a field, since a result's fields are what the model file keeps.
    comparisons: InitVar[dict[str, Comparison]]
    if TYPE_CHECKING:
        _comparisons: dict[str, Comparison] = field(init=False)

    def __post_init__(self, comparisons: dict[str, Comparison]) -> None:
        object.__setattr__(self, "_comparisons", comparisons)

    def wald_test(
        self, of: Literal["mean", "variance"] = "mean", seasons: Sequence[int] | None = None
    ) -> WaldTest:
        """Test that seasons have the same (ω, α, β), or the same innovation variance.

        `seasons` are positions in the parameter lists, from 0: a pair, any others, or by default
        all. Fixed parameters are left out.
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
