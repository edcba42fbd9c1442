"""What a feed's earlier messages tell its later trades: the quotes, and the running volume."""

import copy
from collections.abc import Callable

import msgspec

from intertick.ticks.time.instants import EARLIEST, SECOND

# Quotes often overtake the trade that came before them, so the last few are kept.
QUOTES_KEPT = 16
NEW_DAY_PAUSE = 1800 * SECOND  # after this long, a running total may have started again

Sides = tuple[float | None, float | None]


class Entry(msgspec.Struct, array_like=True, gc=False):
    """One symbol's part of the book. The service stores these, so fields may only be added."""

    quotes: list[tuple[int, float | None, float | None]] = []  # time, bid, ask; as they came
    total: float | None = None
    total_time: int = EARLIEST

    @property
    def latest(self) -> int:
        return max(self.total_time, self.quotes[-1][0] if self.quotes else EARLIEST)


class Book:
    """Keeps entries only for the symbols that `takes` accepts, and for at most `limit` of them."""

    def __init__(self) -> None:
        self.entries: dict[str, Entry] = {}
        self._changed: set[str] = set()
        self.takes: Callable[[str], bool] = lambda symbol: True
        self.limit: int | None = None

    def note(self, symbol: str, time: int | None, bid: float | None, ask: float | None) -> Sides:
        """Take a quote, and give both sides. None leaves a side as it was, and 0 withdraws it."""
        quotes = self._entry(symbol).quotes
        last_time, last_bid, last_ask = quotes[-1] if quotes else (EARLIEST, None, None)
        bid = last_bid if bid is None else bid if bid > 0 else None
        ask = last_ask if ask is None else ask if ask > 0 else None
        if time is None or (quotes and time == last_time):
            del quotes[-1:]
        quotes.append((last_time if time is None else time, bid, ask))
        del quotes[:-QUOTES_KEPT]
        return bid, ask

    def sides(self, symbol: str, time: int) -> Sides | None:
        """Of the latest quote that is not stamped after `time`, if there is one."""
        found, newest = None, EARLIEST
        for quote in self.entries[symbol].quotes if symbol in self.entries else ():
            if newest <= quote[0] <= time:
                found, newest = quote, quote[0]
        return found and found[1:]

    def size(self, symbol: str, time: int, total: float) -> float:
        """The growth of a running total. One that has started again counts whole.

        A total of 0 after others is taken for a missing one, and a small fall for a stale one.
        """
        entry = self._entry(symbol)
        before, pause = entry.total, time - entry.total_time
        if before is not None and total < before:
            has_restarted = pause > NEW_DAY_PAUSE or (pause > 0 and total < before / 2)
            if not (total and has_restarted):
                return 0.0
            before = 0.0
        elif pause < 0:
            return 0.0
        entry.total, entry.total_time = total, time
        return 0.0 if before is None else total - before

    def adopt(self, entries: dict[str, Entry]) -> None:
        """Start from copies of another book's entries."""
        self.entries.update(copy.deepcopy(entries))
        self._changed.update(entries)

    def clear(self) -> None:
        self._changed.update(self.entries)
        self.entries.clear()

    def take_changed(self) -> dict[str, Entry | None]:
        """The entries that have changed since the last call; None for one that has gone."""
        changed, self._changed = self._changed, set()
        return {symbol: self.entries.get(symbol) for symbol in sorted(changed)}

    def _entry(self, symbol: str) -> Entry:
        if symbol not in self.entries:
            if not self.takes(symbol):
                return Entry()
            if self.limit is not None and len(self.entries) >= self.limit:
                self._make_room(len(self.entries) - self.limit + 1 + self.limit // 10)
            self.entries[symbol] = Entry()
        self._changed.add(symbol)
        return self.entries[symbol]

    def _make_room(self, count: int) -> None:
        for symbol in sorted(self.entries, key=lambda s: (self.entries[s].latest, s))[:count]:
            del self.entries[symbol]
            self._changed.add(symbol)
