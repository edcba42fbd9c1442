"""An ECOGARCH's fit, with its fitted volatility and the tests of its first step."""

from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from intertick.errors import InputError
from intertick.estimation.result import FitResult
from intertick.models.acd.model import ACD
from intertick.models.acd.result import ACDResult, RemainingACDTest
from intertick.models.ecogarch.fitted_volatility import FittedVolatility, fitted_volatility
from intertick.models.ecogarch.settings import Settings
from intertick.numerics.jit import Floats

Fitted = TypeVar("Fitted", bound=Settings)
BOOTSTRAP = "bootstrap_covariance"


@dataclass(frozen=True, kw_only=True, repr=False)
class ECOGARCHResult(FitResult[Fitted]):
    """A `FitResult` with the ECOGARCH's fitted volatility, and its ACD's test."""

    @property
    def bootstrap_covariance(self) -> Floats | None:
        """The bootstrap estimates' covariance, laid out as `covariance` is; None if none ran."""
        rows, size = self._data.stored_tests.get(BOOTSTRAP), len(self.parameter_names)
        if rows is None:
            return None
        try:
            return np.array(rows, dtype=np.float64).reshape(size, size)
        except (TypeError, ValueError):
            raise InputError(
                "the model file's bootstrap covariance is damaged; fit again"
            ) from None

    def fitted_volatility(self) -> FittedVolatility:
        """Estimate the volatility and the jumps along the series that was fitted.

        Returns:
            What `model.fitted_volatility` gives for that series.

        Raises:
            InputError: If the fit is from ticks or from a model file, and so keeps no series.
        """
        if self._data.values is None:
            raise InputError(
                "a fit from ticks or from a model file does not keep its series; "
                "use result.model.fitted_volatility(durations, returns)"
            )
        return fitted_volatility(self.model, self._data.values, self._data.keywords["returns"])

    def remaining_acd_test(
        self, lags: int = 2, robust: bool = True, *, durations: ArrayLike | None = None
    ) -> RemainingACDTest:
        """Test whether the durations' residuals follow an ACD of their own, as an ACD's fit does.

        Args:
            lags: How many lagged residuals to test, up to 100. A fit from ticks or from a model
                file knows up to 10 without `durations`.
            robust: Allow the residuals' variance to change.
            durations: A series to test in place of the fitted one, free of seasonality.

        Returns:
            The statistic and its p-value.

        Raises:
            InputError: If the series is too short for the lags, or is needed and was not kept.
        """
        return self._first_step().remaining_acd_test(lags, robust, durations=durations)

    def _draw(self, title: str, series: ArrayLike, /, returns: Any = None, **given: Any) -> Any:
        from intertick.estimation.plots import diagnose

        model, squares = self.model, None
        if returns is not None:
            fitted = fitted_volatility(model, series, returns)
            squares = (fitted.jumps * fitted.volatility) ** 2, fitted.variance
        return diagnose(title, series, model.predict(series, **given), model.pit(series), squares)

    def _tests_to_store(self) -> dict[str, Any]:
        return dict(self._data.stored_tests) | self._first_step()._tests_to_store()

    def _first_step(self) -> ACDResult[ACD]:
        """As much of the ACD's fit as its tests need."""
        model = self.model._acd()
        return ACDResult(
            model=model,
            title=self.title,
            params=model.params,
            loglik=None,
            nobs=self.nobs,
            n_estimated=0,
            converged=self.converged,
            _data=replace(self._data, keywords={}),
        )
