"""Seeds: the symbols' starting states, from the file given with `--state`.

`replay --save-state` writes that file. A seed is held back until its symbol's first tick that is
newer than the replay.
"""

from collections.abc import Sequence
from operator import attrgetter

from intertick.engine.live.live_models import LiveModels
from intertick.engine.stored.snapshots import decode_symbol
from intertick.events.gate import GATE
from intertick.ticks.tick import Tick


def take_up_seeds(
    seeds: dict[str, bytes], ticks: Sequence[Tick], live: LiveModels
) -> tuple[Sequence[Tick], list[str]]:
    """Load the seed of each symbol that has a tick newer than the replay, and drop older ticks.

    Returns the remaining ticks, and the symbols whose seeds were moved from `seeds` into `live`.
    The topic may overlap the replay, and the engine's own check for late ticks would accept those
    at exactly the replay's last time. The result does not depend on how the ticks are batched.
    """
    present = list(filter(live.roster.takes, set(map(attrgetter("symbol"), ticks)) & seeds.keys()))
    if not present:
        return ticks, []
    replayed_until = {symbol: _last_time(seeds[symbol]) for symbol in present}
    new, taken = [], []
    for tick in ticks:
        if tick.symbol in replayed_until:
            if tick.time <= replayed_until[tick.symbol]:
                continue
            del replayed_until[tick.symbol]
            live.import_symbol(tick.symbol, seeds.pop(tick.symbol))
            taken.append(tick.symbol)
        new.append(tick)
    return new, taken


def _last_time(seed: bytes) -> int:
    start = 8 * (GATE.last_time - GATE.seen)
    stored = decode_symbol(seed).gate[start : start + 8]
    return int.from_bytes(stored.ljust(8, b"\0"), "little", signed=True)
