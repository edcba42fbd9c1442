"""Seeds: the symbols' starting states, from the file given with `--state`.

Every partition stores them all, because only a symbol's ticks show which partition it is on. A
seed is held back until its symbol's first tick that it has not seen.
"""

from collections.abc import Iterator, Sequence
from operator import attrgetter

from intertick.engine.live.live_models import LiveModels
from intertick.engine.live.symbol_state import last_time
from intertick.service.kafka.aiokafka_patches.speed import Message
from intertick.service.partition.handover import not_moved_out
from intertick.service.partition.state import Start
from intertick.ticks.tick import Tick


class Seeds:
    def __init__(self, states: dict[str, bytes], start: Start) -> None:
        self.states, self.start = dict(states), start
        self.is_start_unsaved = False
        self._last_moved = max(start.moved_out.values(), default=-1)

    def not_moved_out(self, records: Sequence[Message]) -> Sequence[Message]:
        """Leave out those that were handed to another partition."""
        if not records or records[0].offset > self._last_moved:
            return records
        return not_moved_out(records, self.start.moved_out)

    def take_up(
        self, ticks: Sequence[Tick], live: LiveModels, taken: set[str]
    ) -> Iterator[Sequence[Tick]]:
        """Load the seed of each symbol that has a tick it has not seen, and drop earlier ticks.

        Yields the remaining ticks, in pieces that must each be run before the next is asked for.
        The symbols whose seeds move into `live` are added to `taken`. The result does not depend on
        how the ticks are batched.
        """
        seeds = self.states
        present = set(map(attrgetter("symbol"), ticks)) & seeds.keys() if seeds else ()
        seen_until = {each: last_time(seeds[each]) for each in present if live.roster.takes(each)}
        if not seen_until:
            yield ticks
            return
        # Near the limit on symbols, a seed must not take the room of a symbol that came before it.
        keeps_order = not live.roster.has_room_for(len(ticks))
        new: list[Tick] = []
        only_seq = {symbol: seeds[symbol] for symbol, time in seen_until.items() if not time}
        for tick in ticks:
            if tick.symbol in seen_until:
                if self._has_seen(tick, seen_until[tick.symbol]):
                    continue
                if keeps_order:
                    yield new
                    new = []
                del seen_until[tick.symbol]
                live.import_symbol(tick.symbol, seeds.pop(tick.symbol))
                taken.add(tick.symbol)
            new.append(tick)
        yield new
        for symbol, seed in only_seq.items():
            if live.last_time(symbol) is None:  # no tick has counted, so no snapshot would hold it
                seeds[symbol] = seed
                taken.discard(symbol)

    def _has_seen(self, tick: Tick, seed_time: int) -> bool:
        """The topic may overlap a seed, and the gate would accept ticks at exactly its last time.

        An exported seed may have stopped between such ticks. It takes them as new, unless a tick of
        any symbol has shown that the topic repeats the old one.
        """
        start = self.start
        if tick.symbol in start.mid_time and (start.is_exact or tick.time >= seed_time):
            return False
        if tick.time <= seed_time and start.mid_time and not start.is_exact:
            start.mid_time, self.is_start_unsaved = set(), True
        return tick.time <= seed_time
