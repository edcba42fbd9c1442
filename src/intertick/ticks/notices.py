"""What the reader tells the user, and how it treats broken rows."""

import logging
from collections import defaultdict

from intertick.errors import InputError

logger = logging.getLogger("intertick")

_MOST_OF_A_KIND = 3
_BAD_ROWS_SHOWN = 5


class Notices:
    """Logs each notice once, and only the first few of a kind, so as not to flood the log."""

    def __init__(self, silent: bool = False) -> None:
        self._silent = silent
        self._seen: dict[str, set[str]] = defaultdict(set)

    def add(self, kind: str, text: str, warning: bool = False) -> None:
        seen = self._seen[kind]
        if self._silent or text in seen:
            return
        seen.add(text)
        level = logging.WARNING if warning else logging.INFO
        if len(seen) <= _MOST_OF_A_KIND:
            logger.log(level, "%s", text)
        elif len(seen) == _MOST_OF_A_KIND + 1:
            logger.log(level, "Further notices about %s are left out.", kind)


class BadRows:
    """Refuses a file's first broken row, or counts them all when they are to be skipped."""

    def __init__(self, name: str, row_word: str, skip: bool) -> None:
        self._name = name
        self._row_word = row_word
        self._skip = skip
        self.examples: list[str] = []
        self.count = 0

    def add(self, count: int, first: list[tuple[int, str]]) -> None:
        """Take `count` broken rows, of which the first few come with line and problem."""
        described = [f"{self._row_word} {line}: {problem}" for line, problem in first]
        if not self._skip:
            raise InputError(
                f"{self._name}, {described[0]}. Mend the row, or pass --skip-bad-rows."
            )
        self.count += count
        self.examples = (self.examples + described)[:_BAD_ROWS_SHOWN]

    def report(self, good_rows: int, notices: Notices) -> None:
        if self.count and not good_rows:
            raise InputError(f"{self._name}: every row is broken; {self.examples[0]}.")
        if self.count:
            more = "\n  ..." if self.count > len(self.examples) else ""
            listed = "".join(f"\n  {example}" for example in self.examples)
            text = f"{self._name}: skipped {counted(self.count, 'bad row')}:{listed}{more}"
            notices.add("bad rows", text, warning=True)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
