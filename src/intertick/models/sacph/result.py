"""A SACPH fit, with the test of serial dependence."""

from collections.abc import Callable, Sequence
from dataclasses import InitVar, dataclass
from typing import TYPE_CHECKING, Any, TypeVar

from intertick.errors import InputError
from intertick.estimation.result import DENSITY, FitResult
from intertick.models import binned
from intertick.models.sacph.diagnostics import SerialTest, checked_lag, serial_test_of
from intertick.models.sacph.settings import Settings

Fitted = TypeVar("Fitted", bound=Settings)
SerialTests = Callable[[Sequence[int]], list[SerialTest]]

_STORED_LAGS = 20
_BINS_NOTE = (
    "the likelihood is that of the bins, so it, AIC and BIC change with the bounds, and compare "
    "only with those of a SACPH fit with the same bounds"
)


@dataclass(frozen=True, kw_only=True, repr=False)
class SACPHResult(FitResult[Fitted]):
    """A `FitResult` that can also test for dependence left in the errors."""

    # Not a field, since a result's fields are what the model file keeps. None without the series.
    if TYPE_CHECKING:
        _serial_tests: SerialTests | None = None
    else:
        _serial_tests: InitVar[SerialTests | None] = None

    def __post_init__(self, *given: Any) -> None:
        super().__post_init__(*given[:-1])  # type: ignore[misc]
        vars(self).update(_serial_tests=given[-1])
        # This is said here so that it also holds for a fit from an older model file.
        if self.model.baseline == "bins" and self.likelihood_of == DENSITY:
            phrase = f"the probabilities of {binned.named_bins(self.model._seconds())}"
            vars(self).update(likelihood_of=phrase, notes=(*self.notes, _BINS_NOTE))

    def serial_test(self, lag: int = 1) -> SerialTest:
        """Test for dependence that the fit leaves at one lag, allowing for what it estimated.

        Args:
            lag: In spells. A fit from ticks or from a model file has lags 1 to 20.

        Returns:
            The statistic and its p-value.

        Raises:
            InputError: If the lag is out of range, or the model file does not have its test.
        """
        lag = checked_lag(lag, self.nobs)
        if self._serial_tests:
            return self._serial_tests([lag])[0]
        stored = self._data.stored_tests.get("serial", [])
        if not isinstance(stored, list) or any(map(_is_no_statistic, stored)):
            raise InputError("the model file's serial tests are damaged; fit it again")
        if lag > len(stored):
            held = (
                f"lags 1 to {len(stored)} only" if stored else "none, being from an older release"
            )
            raise InputError(
                f"a model file keeps no durations, and of the serial tests this one has {held}; "
                f"use result.model.serial_test(durations, {lag})"
            )
        return serial_test_of(lag, stored[lag - 1])

    def _tests_to_store(self) -> dict[str, Any]:
        if not self._serial_tests:
            return dict(self._data.stored_tests)
        tests = self._serial_tests(range(1, min(_STORED_LAGS + 1, self.nobs)))
        return {"serial": [test.statistic for test in tests]}


def _is_no_statistic(value: Any) -> bool:
    return value is not None and not (isinstance(value, int | float) and value >= 0)
