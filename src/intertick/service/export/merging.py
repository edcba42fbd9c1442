"""Put the partitions' states together, so that no symbol's `seq` can go back."""

import logging
from collections import defaultdict

from intertick.engine.live.symbol_state import last_time, seqs, with_seqs
from intertick.errors import quoted
from intertick.service.partition.partition import PartitionState
from intertick.ticks.messages.book import Entry

log = logging.getLogger("intertick")


class Merged:
    def __init__(self) -> None:
        self.states: dict[str, bytes] = {}
        self.homes: dict[str, set[int]] = defaultdict(set)
        self.book: dict[str, Entry] = {}
        self._seeds: dict[str, bytes] = {}  # that the group had not used
        self._mid_time_seeds: set[str] = set()
        self._jump = 0
        self._fitted: dict[str, list[str]] = {}  # symbols and forecasters that `_jump` concerns

    def add(self, number: int, partition: PartitionState, jump: int = 0) -> None:
        """`jump` is the most by which a published `seq` may be ahead of this state."""
        live = partition.live
        for symbol in live.stored_symbols():
            self._add_state(symbol, _raised(live.export_symbol(symbol), jump))
            self.homes[symbol].add(number)
        for symbol, entry in partition.book.entries.items():
            if symbol not in self.book or entry.latest > self.book[symbol].latest:
                self.book[symbol] = entry
        self._seeds |= partition.seeds.states
        self._mid_time_seeds |= partition.seeds.start.mid_time
        if jump:
            names = [each.name for each in live.models.forecasters]
            self._jump = max(self._jump, jump)
            self._fitted |= dict.fromkeys([*live.models.symbols, *partition.seeds.states], names)

    def _add_state(self, symbol: str, state: bytes) -> None:
        if other := self.states.get(symbol):
            older, newer = sorted([other, state], key=last_time)
            state = with_seqs(newer, seqs(older))
        self.states[symbol] = state

    def seeds(self) -> dict[str, bytes]:
        if split := sorted(symbol for symbol, own in self.homes.items() if len(own) > 1):
            log.warning(
                "%s symbols, such as %s, had state on several partitions. Each keeps its newest "
                "state and its highest seq.",
                f"{len(split):,}",
                quoted(split[0]),
            )
        seeds = self._seeds | self.states
        # A symbol without state may have had its first ticks among those that are gone.
        for symbol in self._fitted.keys() - self.states.keys():
            seeds[symbol] = _raised(
                with_seqs(seeds.get(symbol), dict.fromkeys(self._fitted[symbol], 0)), self._jump
            )
        return seeds

    def mid_time(self) -> list[str]:
        return sorted(self.states.keys() | (self._mid_time_seeds & self._seeds.keys()))


def _raised(state: bytes, jump: int) -> bytes:
    if not jump:
        return state
    return with_seqs(state, {name: seq + jump for name, seq in seqs(state).items()})
