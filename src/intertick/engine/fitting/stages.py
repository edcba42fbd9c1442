"""Telling the caller how far a fit has come."""

from collections.abc import Callable

# Takes the stage's name, how much of it is done, and its total if that is known.
StageReport = Callable[[str, float, float | None], None]


def no_report(stage: str, done: float, total: float | None) -> None:
    pass


class Stages:
    """Counts symbols: within each pass for `report`, and over all passes for `progress`."""

    def __init__(
        self,
        symbols: int,
        passes: int,
        report: StageReport,
        progress: Callable[[int, int], None] | None,
    ) -> None:
        self._symbols, self._total, self._done = symbols, symbols * passes, 0
        self._report, self._progress = report, progress

    def begin(self, name: str) -> None:
        """Start a stage of unknown length."""
        self._report(name, 0, None)

    def begin_pass(self, name: str) -> Callable[[], None]:
        """Start a pass over all symbols. Call the result after each."""
        before = self._done
        self._report(name, 0, self._symbols)

        def advance() -> None:
            self._done += 1
            self._report(name, self._done - before, self._symbols)
            if self._progress:
                self._progress(self._done, self._total)

        return advance
