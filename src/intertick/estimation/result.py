"""What a fit returns."""

import math
from dataclasses import InitVar, dataclass, field, replace
from numbers import Real
from statistics import NormalDist
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import polars as pl
from numpy.typing import ArrayLike

from intertick.errors import InputError, quoted
from intertick.estimation.arrays import as_floats
from intertick.estimation.fitted_data import FittedData
from intertick.estimation.parameters import Params
from intertick.estimation.summaries import Summary, elements, estimate_rows, shown
from intertick.numerics.jit import Floats

Fitted = TypeVar("Fitted")
DENSITY = "the density of the values"
QUASI_LIKELIHOOD = "the exponential quasi-likelihood of the values"


@dataclass(frozen=True, kw_only=True, repr=False)
class FitResult(Generic[Fitted]):
    """Estimates and their quality. A model file keeps all of it, but not the series.

    Attributes:
        model: The same model with every parameter and choice filled in, ready to predict and
            simulate.
        title: The model and its settings in a few words.
        params: Each parameter's estimate: a number, a list, or a list of lists.
        std_errors: Standard errors shaped like `params`, with None where there is none.
        robust_std_errors: The same, but valid also when the law of the errors is wrong.
        loglik: The log-likelihood, or None if it was not computed.
        nobs: How many spells or bars were fitted.
        n_estimated: How many numbers were estimated.
        converged: Whether the optimiser reached a maximum.
        fixed: The names of the parameters that were given, not estimated.
        notes: What a user should know about this fit.
        statistics: Named test statistics and properties, printed under the table.
        likelihood_of: What `loglik` is the logarithm of. `compare` ranks only fits that agree.
        covariance: The estimates' covariance matrix, as an array whose rows follow
            `parameter_names`. A row is NaN where there is no standard error. None if the model
            gives no covariance.
        robust_covariance: The same for `robust_std_errors`.

    Examples:
        >>> result = it.models.ACD().fit(durations)
        >>> result.nobs, result.converged, result.aic < result.bic
        (5000, True, True)
        >>> print(result.summary())
        ACD(1,1), linear, exponential errors
        5,000 observations, 3 estimated, converged
        ...
    """

    model: Fitted
    title: str
    params: Params
    std_errors: Params = field(default_factory=dict)
    robust_std_errors: Params = field(default_factory=dict)
    loglik: float | None
    nobs: int
    n_estimated: int
    converged: bool
    fixed: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    statistics: dict[str, Any] = field(default_factory=dict)
    likelihood_of: str = DENSITY
    # These are no fields, so that the fields stay plain data. `dataclasses.replace` keeps them.
    if TYPE_CHECKING:
        covariance: Floats | None = None
        robust_covariance: Floats | None = None
        _data: FittedData = FittedData()
    else:
        covariance: InitVar[Floats | None] = None
        robust_covariance: InitVar[Floats | None] = None
        _data: InitVar[FittedData] = FittedData()

        def __post_init__(self, covariance, robust_covariance, _data):
            given = {"covariance": covariance, "robust_covariance": robust_covariance}
            vars(self).update(given, _data=_data)

    @property
    def parameter_names(self) -> list[str]:
        """A label for each number in `params`, such as "alpha[1]", in their order."""
        return [label for label, _ in elements(self.params)]

    @property
    def aic(self) -> float | None:
        """Akaike's information criterion, of which lower is better; None without `loglik`."""
        return self._penalised(2.0)

    @property
    def bic(self) -> float | None:
        """Schwarz's Bayesian information criterion; None without `loglik`."""
        return self._penalised(math.log(max(self.nobs, 1)))

    def _penalised(self, penalty: float) -> float | None:
        return None if self.loglik is None else penalty * self.n_estimated - 2 * self.loglik

    def summary(self) -> str:
        """Describe the fit as `intertick show` does.

        Returns:
            A table of estimates and tests, then the statistics and notes. Its z and p use the
            robust errors where there are any.
        """
        return self._summary().text()

    def conf_int(self, level: float = 0.95, *, robust: bool = True) -> pl.DataFrame:
        """Give each estimate's confidence interval, by the normal approximation.

        Args:
            level: The chance that an interval covers the true value.
            robust: Use the robust standard errors where there are any, as `summary` does.

        Returns:
            A table of `parameter`, `estimate`, `lower` and `upper`. The limits are null for a
            parameter that is fixed or has no standard error.

        Examples:
            >>> it.models.ACD().fit(durations).conf_int(0.99)["parameter"].to_list()
            ['omega', 'alpha[1]', 'beta[1]']
        """
        if not (isinstance(level, Real) and 0.5 <= level < 1):
            raise InputError(f"level must be from 0.5 to below 1, as 0.95 is, not {quoted(level)}")
        z = NormalDist().inv_cdf((1 + level) / 2)
        plain = dict(elements(self.std_errors))
        preferred = dict(elements(self.robust_std_errors)) if robust else {}
        rows = []
        for label, estimate in elements(self.params):
            error = preferred.get(label) or plain.get(label)
            has_limits = error and label.partition("[")[0] not in self.fixed
            limits = (estimate - z * error, estimate + z * error) if has_limits else (None, None)
            rows.append((label, estimate, *limits))
        schema = {"parameter": pl.String} | dict.fromkeys(
            ("estimate", "lower", "upper"), pl.Float64
        )
        return pl.DataFrame(rows, schema=schema, orient="row")

    def plot(self, durations: ArrayLike | None = None, **given: ArrayLike) -> Any:
        """Draw the fitted means, the autocorrelation that is left, and how well the law fits.

        Args:
            durations: The series to check the model on. By default the one that was fitted,
                which a fit from ticks or from a model file does not keep.
            **given: What else the model's `fit` takes with that series, such as `weekday`.

        Returns:
            A matplotlib figure, made with pyplot.

        Examples:
            >>> it.models.ACD().fit(durations).plot().savefig("diagnostics.png")
        """
        if durations is None:
            if given:
                raise InputError(f"give the durations that go with {', '.join(given)}")
            if self._data.values is None:
                raise InputError(
                    "a fit from ticks or from a model file does not keep its series; pass one, "
                    "such as a column of intertick.durations(ticks)"
                )
            durations, given = self._data.values, dict(self._data.keywords)
        is_fitted = FittedData(as_floats(durations, "the durations"), given).id == self._data.id
        subject = ", on the fitted series" if is_fitted else ""
        return self._draw(self.title + subject, durations, **given)

    def __repr__(self) -> str:
        loglik = "" if self.loglik is None else f", log-likelihood {self.loglik:.3f}"
        verdict = "" if self.converged else ", DID NOT CONVERGE"
        return f"<{type(self).__name__}: {self.title}; {self.nobs:,} observations{loglik}{verdict}>"

    def __str__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return self._summary().html()

    def _summary(self) -> Summary:
        verdict = "converged" if self.converged else "DID NOT CONVERGE"
        lines = [self.title, f"{self.nobs:,} observations, {self.n_estimated} estimated, {verdict}"]
        if self.loglik is not None:
            lines.append(
                f"log-likelihood {self.loglik:.3f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}"
            )
        rows = estimate_rows(self.params, self.std_errors, self.robust_std_errors, self.fixed)
        remarks = [f"{name}: {shown(value)}" for name, value in self.statistics.items()]
        return Summary(lines, list(rows), remarks + [f"Note: {note}" for note in self.notes])

    def _draw(self, title: str, series: ArrayLike, /, **given: Any) -> Any:
        from intertick.estimation.plots import diagnose

        model: Any = self.model
        return diagnose(title, series, model.predict(series, **given), model.pit(series, **given))

    def _meanings(self) -> set[str]:
        """Each `likelihood_of` that this fit's likelihood compares with."""
        return {self.likelihood_of}

    def _tests_to_store(self) -> dict[str, Any]:
        """Plain data for tests that need the series, which a model file does not keep."""
        return {}


def with_series(result: FitResult[Fitted], values: Floats) -> FitResult[Fitted]:
    """For a model that does not say what it was fitted to, such as one from another package."""
    return replace(result, _data=FittedData(values)) if result._data.values is None else result
