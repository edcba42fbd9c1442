"""Keeping a contest fair when some of its forecasters are shared and others are not."""

from collections.abc import Collection, Iterable, Sequence

from intertick.engine.config import Forecaster
from intertick.evaluation.scores import mean
from intertick.numerics.jit import Floats


class Entrants:
    """Symbols that only the shared forecasters cover get a ranking of their own.

    They are mostly thin, so a mean that took them in could not be set against one that did not.
    """

    def __init__(self, label: str, forecasters: Sequence[Forecaster]) -> None:
        self.shared = {each.name for each in forecasters if each.shared}
        self._has_own = len(self.shared) < len(forecasters)
        # By the label of their ranking.
        self.symbols: dict[str, set[str]] = {label: set(), f"{label}, no own fit": set()}

    def enter(self, symbol: str, names: Iterable[str]) -> str:
        """The label of the ranking in which these forecasts of the symbol count."""
        label = list(self.symbols)[self._has_own and self.shared.issuperset(names)]
        self.symbols[label].add(symbol)
        return label

    def by_kind(self, names: Collection[str]) -> list[list[str]]:
        """Those with their own fits, whose rivals are stored; and the shared, whose rivals run."""
        kinds = ([name for name in names if (name in self.shared) == kind] for kind in (0, 1))
        return [each for each in kinds if each]


def harder(rivals: Sequence[Floats]) -> Floats:
    """Of the losses of a stored rival and a running one, or of just one, the lower on the whole."""
    return rivals[0] if len(rivals) == 1 or mean(rivals[0] - rivals[1]) <= 0 else rivals[1]
