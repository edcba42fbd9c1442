"""Hold ticks briefly, and give them out in time order for each symbol.

Nothing here reads a clock: the same calls give the same ticks, however they are batched.
`releasing` decides when a tick has waited long enough, and the state topic keeps its decisions.
"""

from bisect import bisect_right, insort
from collections import OrderedDict
from collections.abc import Callable, Iterable, KeysView, Sequence
from operator import attrgetter

from intertick.ticks.tick import Tick

# Beyond this many, the longest held go early. A tick counts once more for each _TEXT_A_TICK
# characters of its id and condition.
MOST_HELD = 100_000
_TEXT_A_TICK = 128


class Reorder:
    """Numbers ticks as they come, and holds each until one of its symbol is `window` ns newer."""

    def __init__(self, window: int = 0, count: int = 0, held: Iterable[tuple[int, Tick]] = ()):
        self.window = window
        self.count = count  # the next tick's number
        self.held: OrderedDict[int, Tick] = OrderedDict()
        self._queues: dict[str, list[tuple[int, int]]] = {}  # times and numbers, sorted
        self._weight = 0
        for number, tick in held:
            self._hold(number, tick)

    @property
    def symbols(self) -> KeysView[str]:
        return self._queues.keys()

    @property
    def oldest(self) -> int:
        """Every tick with a lower number has been given out."""
        return next(iter(self.held), self.count)

    def newest_time(self, symbol: str) -> int | None:
        return self._queues[symbol][-1][0] if symbol in self._queues else None

    def take(self, ticks: Sequence[Tick]) -> Sequence[Tick]:
        """Take ticks in the order of their arrival, and give those that are now due."""
        if not (self.window or self.held):
            return ticks
        due: list[Tick] = []
        for number, tick in enumerate(ticks, self.count):
            queue = self._hold(number, tick)
            self._give_out(tick.symbol, (queue[-1][0] - self.window, number), due)
            while self._weight > MOST_HELD:
                self._give_out_oldest(due)
        self.count += len(ticks)
        return due

    def release(self, number: int) -> list[Tick]:
        """Give the ticks numbered below this, and those that must go before them."""
        due: list[Tick] = []
        while self.held and self.oldest < number:
            self._give_out_oldest(due)
        return due

    def _hold(self, number: int, tick: Tick) -> list[tuple[int, int]]:
        self.held[number], entry = tick, (tick.time, number)
        self._weight += _weight(tick)
        if (queue := self._queues.get(tick.symbol)) is None:
            queue = self._queues[tick.symbol] = [entry]
        elif entry > queue[-1]:
            queue.append(entry)
        else:
            insort(queue, entry)
        return queue

    def _give_out_oldest(self, due: list[Tick]) -> None:
        number, tick = next(iter(self.held.items()))
        self._give_out(tick.symbol, (tick.time, number), due)

    def _give_out(self, symbol: str, last: tuple[int, int], due: list[Tick]) -> None:
        queue = self._queues[symbol]
        count = bisect_right(queue, last)
        for _, number in queue[:count]:
            due.append(tick := self.held.pop(number))
            self._weight -= _weight(tick)
        del queue[:count]
        if not queue:
            del self._queues[symbol]


def _weight(tick: Tick) -> int:
    text = len(tick.condition or "") + (len(tick.id) if isinstance(tick.id, str) else 0)
    return 1 + text // _TEXT_A_TICK


class Lateness:
    """Measures how far each tick is behind the newest one of its symbol that came before it."""

    def __init__(self, newest_of: Callable[[str], int | None]) -> None:
        self._newest_of = newest_of
        self.newest: int | None = None  # of all symbols

    def measure(self, ticks: Sequence[Tick]) -> list[int]:
        """The nanoseconds of those that are behind. Call it before `newest_of` knows of them."""
        if not ticks:
            return []
        times = list(map(attrgetter("time"), ticks))
        before, in_order = self.newest, sorted(times)
        self.newest = in_order[-1] if before is None else max(before, in_order[-1])
        if before is not None and times[0] >= before and times == in_order:
            return []
        symbols = list(map(attrgetter("symbol"), ticks))
        newest = {symbol: self._newest_of(symbol) or in_order[0] for symbol in set(symbols)}
        behind = []
        for symbol, time in zip(symbols, times, strict=True):
            if time < newest[symbol]:
                behind.append(newest[symbol] - time)
            else:
                newest[symbol] = time
        return behind
