"""The methods that FHMD and MSMD share: fitting, moments and simulation."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from intertick.errors import FitError, InputError, quoted
from intertick.estimation.result import FitResult, with_series
from intertick.estimation.spells import Spells, checked_values
from intertick.models.filter import Request
from intertick.models.hamilton import fitting
from intertick.models.hamilton.result import build_result
from intertick.models.hamilton.settings import Settings
from intertick.models.series import new_state
from intertick.numerics.jit import Floats
from intertick.schema import checked_count


class HamiltonModel(Settings):
    """Durations whose mean is a product of k hidden two-state Markov chains."""

    def fit(self, durations: ArrayLike) -> FitResult[Self]:
        """Estimate the parameters that `params` leaves free, and choose k if it is a range.

        Args:
            durations: Consecutive durations in any unit, each above zero.

        Returns:
            The estimates, with the chosen `k` among the `statistics`.

        Raises:
            FitError: If the durations are too few or not valid, or k is too large to filter.
        """
        series = checked_values(durations, estimate=bool(self._space().missing))
        search, unit = fitting.prepare(self, series)
        return with_series(build_result(self, search, self._estimate(search), unit), series)

    def simulate(self, n: int, seed: int | None = None) -> Floats:
        """Draw from a model whose parameters are all given, for any k.

        Args:
            n: How many durations to draw.
            seed: Makes the draws repeatable.

        Returns:
            Consecutive durations of the stationary process.
        """
        checked_count(n, "n")
        return self._process().simulate(n, np.random.default_rng(seed))

    def mean(self) -> float:
        """Compute the first moment of a model whose parameters are all given.

        Returns:
            The unconditional mean duration.
        """
        return self._process().scale

    def variance(self) -> float:
        """Compute the second moment of a model whose parameters are all given.

        Returns:
            The unconditional variance of a duration; infinite if the innovation's is.
        """
        return self._process().variance()

    def autocovariance(self, lags: ArrayLike) -> Floats:
        """Compute how durations depend on earlier ones.

        Args:
            lags: A whole number of spells, or several.

        Returns:
            The covariance of durations at each lag; at 0, the variance.
        """
        distances = np.asarray(lags)
        if distances.dtype.kind not in "iuf" or not np.all(distances == np.round(distances)):
            raise InputError(f"lags must be whole numbers, not {quoted(lags)}")
        return self._process().autocovariance(np.abs(distances))[()]

    def state_after(self, durations: ArrayLike) -> dict[str, Any]:
        """Filter a series, and show what the filter then believes, as `Engine.state` does.

        Args:
            durations: Consecutive durations.

        Returns:
            `probabilities`, the next spell's chance of each combination of the chains, and
            `means`, the mean duration in each; bit j - 1 of an index is set when chain j is slow.
            `regimes` has each chain's chance of being slow. A linear forecast has no such
            beliefs, and gives the `terms` that it adds up.
        """
        packed = self.build_filter(Request())
        state, work = new_state(packed)
        for event in Spells.from_values(checked_values(durations, estimate=False)).events:
            packed.kernels.step(packed.theta, state, work, event)
        return self.describe_state(packed.theta, state)

    def fit_spells(self, spells: Spells, request: Request) -> FitResult[Self]:
        result = self.fit(spells.adjusted)
        try:
            result.model.build_filter(request)
        except InputError as error:
            raise FitError(str(error)) from None
        return result

    def _estimate(self, search: fitting.Search) -> fitting.Estimate:
        return fitting.maximum_likelihood(self, search)
