"""An ACD's fit, with its test for remaining ACD."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from intertick.errors import InputError, quoted
from intertick.estimation.result import QUASI_LIKELIHOOD, FitResult
from intertick.estimation.spells import FEWEST_SPELLS
from intertick.models.acd import remaining
from intertick.models.acd.sample import Sample
from intertick.models.acd.settings import Settings

Fitted = TypeVar("Fitted", bound=Settings)

_STORED_LAGS, _MOST_LAGS = 10, 100
_SPELLS_PER_LAG = 5
_KEY = "remaining_acd"


class RemainingACDTest(NamedTuple):
    """The test for remaining ACD. A small p-value says that the model leaves some dependence.

    Attributes:
        statistic: The Lagrange multiplier statistic.
        p_value: From the χ² law with `lags` degrees of freedom.
        lags: How many lagged residuals were tested.
        robust: Whether it is the robust form.
    """

    statistic: float
    p_value: float
    lags: int
    robust: bool


@dataclass(frozen=True, kw_only=True, repr=False)
class ACDResult(FitResult[Fitted]):
    """A `FitResult` with the ACD's test for remaining dependence."""

    def remaining_acd_test(
        self,
        lags: int = 2,
        robust: bool = True,
        *,
        durations: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
    ) -> RemainingACDTest:
        """Test whether the residuals follow an ACD of their own (Meitz and Teräsvirta, 2006).

        Args:
            lags: How many lagged residuals to test, up to 100. A fit from ticks or from a model
                file knows up to 10 without `durations`.
            robust: Allow the residuals' variance to change. With censored spells it always may.
            durations: A series to test in place of the fitted one, free of seasonality.
            upper: As for `fit`, with `durations`.
            covariates: As for `fit`, with `durations`.

        Returns:
            The statistic and its p-value.

        Raises:
            InputError: If the series is too short for the lags, or is needed and was not kept.

        Examples:
            >>> it.models.ACD().fit(durations).remaining_acd_test(lags=2).p_value > 0.05
            True
        """
        from scipy.special import chdtrc

        is_count = isinstance(lags, int | np.integer) and not isinstance(lags, bool)
        if not (is_count and 1 <= lags <= _MOST_LAGS):
            raise InputError(f"lags must be from 1 to {_MOST_LAGS}, not {quoted(lags)}")
        if not isinstance(robust, bool | np.bool_):
            raise InputError(f"robust must be True or False, not {quoted(robust)}")
        if durations is not None:
            sample: Sample | None = self.model._sample(durations, upper, covariates)
        elif upper is not None or covariates is not None:
            raise InputError("upper and covariates describe `durations`; give those too")
        else:
            sample = self._own_sample()
        spells = self.nobs if sample is None else len(sample)
        if lags > _most_lags(spells):
            raise InputError(
                f"the test needs at least {FEWEST_SPELLS} spells, and {_SPELLS_PER_LAG} for each "
                f"lag; there are {spells:,}"
            )
        pair = (
            self._stored(lags)
            if sample is None
            else remaining.statistics(self.model, sample, [lags])[0]
        )
        statistic = pair[int(robust)]
        if statistic is None or not math.isfinite(statistic):
            raise InputError("there is no test: the residuals vary too little, or overflow")
        p_value = float(chdtrc(lags, statistic))
        return RemainingACDTest(float(statistic), p_value, int(lags), bool(robust))

    def _meanings(self) -> set[str]:
        is_quasi = self.model.innovation == "exponential"
        return {self.likelihood_of, QUASI_LIKELIHOOD} if is_quasi else {self.likelihood_of}

    def _own_sample(self) -> Sample | None:
        values, keywords = self._data.values, self._data.keywords
        if values is None:
            return None
        return self.model._sample(values, keywords.get("upper"), keywords.get("covariates"))

    def _stored(self, lags: int) -> Any:
        pairs = self._data.stored_tests.get(_KEY, [])
        if not isinstance(pairs, list) or not all(map(_is_pair, pairs)):
            raise InputError("the model file's test for remaining ACD is damaged; fit again")
        if lags > len(pairs):
            kept = f"this test for up to {len(pairs)} lags" if pairs else "no result of this test"
            raise InputError(
                f"this fit keeps no training data, and {kept}; pass the series as durations="
            )
        return pairs[lags - 1]

    def _tests_to_store(self) -> dict[str, Any]:
        sample = self._own_sample()
        if sample is None:
            return dict(self._data.stored_tests)
        lags = range(1, min(_STORED_LAGS, _most_lags(len(sample))) + 1)
        if not lags:
            return {}
        found = remaining.statistics(self.model, sample, lags)
        rounded = [[float(f"{x:.7g}") if math.isfinite(x) else None for x in row] for row in found]
        return {_KEY: rounded}


def _most_lags(spells: int) -> int:
    return spells // _SPELLS_PER_LAG if spells >= FEWEST_SPELLS else 0


def _is_pair(pair: Any) -> bool:
    is_list = isinstance(pair, list) and len(pair) == 2
    return is_list and all(x is None or (isinstance(x, int | float) and x >= 0) for x in pair)
