"""States from `--state`, each waiting for its symbol's first tick that the replay did not see."""

from collections.abc import Sequence
from operator import attrgetter

from intertick.engine.live.live_models import LiveModels
from intertick.engine.stored.snapshots import decode_symbol
from intertick.events.gate import GATE
from intertick.ticks.tick import Tick


def take_up_seeds(
    seeds: dict[str, bytes], ticks: Sequence[Tick], live: LiveModels
) -> tuple[Sequence[Tick], list[str]]:
    """Move seeds into the live models. Returns the ticks that are new, and the symbols moved.

    The topic may overlap the replay, and the gate would let the ticks of the replay's last
    instant through again. The outcome does not depend on how the ticks are cut into batches.
    """
    present = set(map(attrgetter("symbol"), ticks)) & seeds.keys() & live.rows.keys()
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
