"""What a fit returns, and its printed summary."""

import math
from collections.abc import Iterator
from dataclasses import InitVar, dataclass, field
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from intertick.estimation.fitted_data import FittedData
from intertick.estimation.parameters import Params
from intertick.numerics.jit import Floats

Fitted = TypeVar("Fitted")
DENSITY = "the density of the values"


@dataclass(frozen=True, kw_only=True)
class FitResult(Generic[Fitted]):
    """Estimates and their quality. All but `model` is plain JSON data, kept in the model file.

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
        return [label for label, _ in _elements(self.params)]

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
        verdict = "converged" if self.converged else "DID NOT CONVERGE"
        lines = [self.title, f"{self.nobs:,} observations, {self.n_estimated} estimated, {verdict}"]
        if self.loglik is not None:
            lines.append(
                f"log-likelihood {self.loglik:.3f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}"
            )
        lines += ["", *self._table()]
        remarks = [f"{name}: {_shown(value)}" for name, value in self.statistics.items()]
        remarks += [f"Note: {note}" for note in self.notes]
        return "\n".join(lines + ([""] if remarks else []) + remarks)

    def _tests_to_store(self) -> dict[str, Any]:
        """Plain data for tests that need the series, which a model file does not keep."""
        return {}

    def _table(self) -> Iterator[str]:
        plain, robust = dict(_elements(self.std_errors)), dict(_elements(self.robust_std_errors))
        rows = [("parameter", "estimate", "std error", "robust", "z", "p")]
        for name, value in self.params.items():
            elements = list(_elements({name: value}))
            if len(elements) > _LONGEST_LISTED:
                rows.append((name, f"{len(elements)} values", "", "", "", ""))
                continue
            for label, estimate in elements:
                error = robust.get(label) or plain.get(label)
                known = all(isinstance(number, int | float) for number in (estimate, error))
                if name in self.fixed or not known or not error:
                    remark = "fixed" if name in self.fixed else "-"
                    rows.append((label, _shown(estimate), remark, "", "", ""))
                    continue
                z = estimate / error
                cells = map(_shown, (estimate, plain.get(label), robust.get(label)))
                rows.append((label, *cells, f"{z:.2f}", f"{math.erfc(abs(z) / 2**0.5):.3f}"))  # type: ignore[arg-type]
        width = max(len(row[0]) for row in rows)
        for label, *numbers in rows:
            yield (label.ljust(width) + "".join(f"{cell:>13}" for cell in numbers)).rstrip()


_LONGEST_LISTED = 60


def _elements(params: Params) -> Iterator[tuple[str, Any]]:
    for name, value in params.items():
        if isinstance(value, list | tuple):
            yield from _elements({f"{name}[{i}]": item for i, item in enumerate(value, 1)})
        else:
            yield name, value


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name} {_shown(item)}" for name, item in value.items())
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_shown, value)) + "]"
    return "-" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)
