"""One symbol's state, taken out of the gate and the forecasters, and put back in."""

from collections.abc import Mapping, Sequence

import numpy as np

from intertick.engine.live.live_forecaster import LiveForecaster
from intertick.engine.stored.snapshots import (
    ForecasterState,
    SymbolState,
    damaged,
    decode_symbol,
    encode_symbol,
)
from intertick.events.clock_layout import COUNTERS
from intertick.events.gate import GATE, Gate

# What became of a forecaster's stored state: it is of the same fit, of another fit with the same
# clock and state label, or of no use.
KEPT, CARRIED_OVER, AFRESH = "kept", "carried over", "afresh"


def take_out(gate: Gate, forecasters: Sequence[LiveForecaster], row: int) -> SymbolState:
    states = {
        forecaster.name: ForecasterState(
            model_id=forecaster.labels.model_ids[row],
            clock_id=forecaster.packed.clock_id,
            state_label=model.state_label,
            counters=forecaster.counters[row].astype("<i8").tobytes(),
            memory=forecaster.own_memory(row).astype("<f8").tobytes(),
        )
        for forecaster in forecasters
        if (model := forecaster.filter_of(row))
    }
    return SymbolState(gate.state[row, GATE.seen :].astype("<i8").tobytes().rstrip(b"\0"), states)


def put_in(
    gate: Gate, forecasters: Sequence[LiveForecaster], row: int, stored: SymbolState
) -> dict[str, str]:
    """Says what became of the state of each forecaster that has a fit for the symbol."""
    own_gate = gate.state[row, GATE.seen :]
    if len(stored.gate) > own_gate.nbytes:
        raise damaged("a symbol's state has the wrong size")
    own_gate[:] = np.frombuffer(stored.gate.ljust(own_gate.nbytes, b"\0"), "<i8")
    return {
        each.name: _take_over(each, row, model.state_label, stored.forecasters.get(each.name))
        for each in forecasters
        if (model := each.filter_of(row))
    }


def left_idle(stored: SymbolState, active: Sequence[str]) -> SymbolState:
    """The other forecasters' counters. A filter that has missed ticks must start afresh."""
    idle = {
        name: ForecasterState("", "", "", state.counters, b"")
        for name, state in stored.forecasters.items()
        if name not in active
    }
    return SymbolState(stored.gate, idle)


def last_time(blob: bytes) -> int:
    start = 8 * (GATE.last_time - GATE.seen)
    stored = decode_symbol(blob).gate[start : start + 8]
    return int.from_bytes(stored.ljust(8, b"\0"), "little", signed=True)


def seqs(blob: bytes) -> dict[str, int]:
    """Each forecaster's last `seq`."""
    states = decode_symbol(blob).forecasters.items()
    return {name: int(np.frombuffer(each.counters, "<i8")[COUNTERS.seq]) for name, each in states}


def with_seqs(blob: bytes | None, at_least: Mapping[str, int]) -> bytes:
    """The state, or an empty one, with these forecasters' `seq` raised."""
    stored = decode_symbol(blob) if blob else SymbolState(b"", {})
    for name, seq in at_least.items():
        unused = ForecasterState("", "", "", bytes(8 * len(COUNTERS)), b"")
        state = stored.forecasters.setdefault(name, unused)
        counters = np.frombuffer(state.counters, "<i8").copy()
        counters[COUNTERS.seq] = max(counters[COUNTERS.seq], seq)
        state.counters = counters.tobytes()
    return encode_symbol(stored)


def _take_over(
    forecaster: LiveForecaster, row: int, state_label: str, stored: ForecasterState | None
) -> str:
    counters, memory = forecaster.counters[row], forecaster.own_memory(row)
    if stored is None:
        forecaster.restart(row)
        return AFRESH
    if len(stored.counters) != counters.nbytes:
        raise damaged("a clock's state has the wrong size")
    stored_counters = np.frombuffer(stored.counters, "<i8")
    alike = (stored.clock_id, stored.state_label) == (forecaster.packed.clock_id, state_label)
    alike &= len(stored.memory) == memory.nbytes
    if alike and stored_counters[COUNTERS.started]:
        counters[:], memory[:] = stored_counters, np.frombuffer(stored.memory, "<f8")
    else:
        # Consumers tell records apart by `seq`, so it counts on.
        forecaster.restart(row, stored_counters[COUNTERS.seq])
    if not alike:
        return AFRESH
    return KEPT if stored.model_id == forecaster.labels.model_ids[row] else CARRIED_OVER
