"""Seeds: the symbols' starting states, from the file given with `--state`.

`replay --save-state` writes that file. A seed is held back until its symbol's first tick that is
newer than the replay.
"""

from collections.abc import Iterator, Sequence
from operator import attrgetter

from intertick.engine.live.live_models import LiveModels
from intertick.engine.stored.snapshots import decode_symbol
from intertick.events.gate import GATE
from intertick.ticks.tick import Tick


def take_up_seeds(
    seeds: dict[str, bytes], ticks: Sequence[Tick], live: LiveModels, taken: set[str]
) -> Iterator[Sequence[Tick]]:
    """Load the seed of each symbol that has a tick newer than the replay, and drop older ticks.

    Yields the remaining ticks, in pieces that must each be run before the next is asked for. The
    symbols whose seeds are moved from `seeds` into `live` are added to `taken`.
    The topic may overlap the replay, and the engine's own check for late ticks would accept those
    at exactly the replay's last time. The result does not depend on how the ticks are batched.
    """
    present = set(map(attrgetter("symbol"), ticks)) & seeds.keys() if seeds else ()
    replayed_until = {each: _last_time(seeds[each]) for each in present if live.roster.takes(each)}
    if not replayed_until:
        yield ticks
        return
    # Near the limit on symbols, a seed must not take the room of a symbol that came before it.
    keeps_order = not live.roster.has_room_for(len(ticks))
    new: list[Tick] = []
    for tick in ticks:
        if tick.symbol in replayed_until:
            if tick.time <= replayed_until[tick.symbol]:
                continue
            if keeps_order:
                yield new
                new = []
            del replayed_until[tick.symbol]
            live.import_symbol(tick.symbol, seeds.pop(tick.symbol))
            taken.add(tick.symbol)
        new.append(tick)
    yield new


def _last_time(seed: bytes) -> int:
    start = 8 * (GATE.last_time - GATE.seen)
    stored = decode_symbol(seed).gate[start : start + 8]
    return int.from_bytes(stored.ljust(8, b"\0"), "little", signed=True)
