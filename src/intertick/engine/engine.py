"""The public engine."""

import logging
from collections import Counter
from typing import Any

import polars as pl

from intertick.engine import snapshots
from intertick.engine.model_file import ModelFile, checked_models
from intertick.engine.pipeline import KEPT, Pipeline
from intertick.engine.records import Forecast
from intertick.engine.runner import Runner
from intertick.engine.skips import describe_skips
from intertick.errors import InputError, quoted
from intertick.events.batch import checked_time
from intertick.events.clock_layout import STARTED
from intertick.ticks.frames import as_ticks
from intertick.ticks.tick import Tick

log = logging.getLogger("intertick")

# Small enough to stay in the processor's cache.
_CHUNK = 1 << 16


class Engine:
    """Runs fitted forecasters over ticks, and keeps each symbol's state. Not thread-safe."""

    def __init__(self, models: ModelFile) -> None:
        self._pipeline = Pipeline(checked_models(models))
        self._has_warned = False

    @property
    def skipped(self) -> dict[str, int]:
        """How many ticks were skipped since the start or the last restore, by reason."""
        return dict(self._pipeline.skipped)

    def process(self, ticks: Any) -> dict[str, pl.DataFrame]:
        """Take a polars, pandas or Arrow table in its row order; give each forecaster's records."""
        pipeline = self._pipeline
        table = as_ticks(ticks, pipeline.models.config.session.timezone)
        starts, late = range(0, max(len(table), 1), _CHUNK), pipeline.skipped["late"]
        chunks = [pipeline.run_frame(table.slice(start, _CHUNK)) for start in starts]
        late = pipeline.skipped["late"] - late
        if 10 * late > len(table) and not self._has_warned:
            self._has_warned = True
            log.warning(describe_skips({"late": late}, len(table)))
        return {
            blocks[0].forecaster: pl.concat([block.to_frame() for block in blocks])
            for blocks in zip(*chunks, strict=True)
        }

    def update(self, tick: Tick) -> list[Forecast]:
        """Take one tick and give the records that it causes, often none."""
        return self._pipeline.run_one(tick)

    def forecast(self, symbol: str, now: int) -> list[Forecast]:
        """Forecasts of the rest of each open spell, given no event up to `now`. Changes nothing.

        Each also has `waited`, in seconds, and `p_silence`, the probability of so long a wait.
        """
        spells = self._open_spells(symbol, now)
        row = self._pipeline.rows[symbol]
        return [runner.forecast(row, int(now), wait) for runner, wait in spells]

    def hazard(self, symbol: str, now: int) -> dict[str, float]:
        """Each forecaster's instantaneous rate of events per second at `now`."""
        spells = self._open_spells(symbol, now)
        row = self._pipeline.rows[symbol]
        return {runner.program.name: runner.hazard(row, wait) for runner, wait in spells}

    def state(self, symbol: str, forecaster: str) -> dict[str, Any]:
        """What a model's filter believes now, such as FHMD's predictive probabilities."""
        model = self._pipeline.models.result(symbol, forecaster).model
        row = self._pipeline.rows[symbol]
        runner = next(r for r in self._pipeline.runners if r.program.name == forecaster)
        if not runner.counters[row, STARTED]:
            return {}
        theta, state, _ = runner.model(row)
        return model._describe_state(theta, state.copy())

    def snapshot(self) -> bytes:
        """The whole state, as versioned bytes."""
        pipeline = self._pipeline
        blobs = {symbol: pipeline.export_symbol(symbol) for symbol in pipeline.stored_symbols()}
        return snapshots.join_snapshot(blobs)

    def restore(self, snapshot: bytes) -> None:
        """Replace the whole state; after an error it is as it was.

        The snapshot may be of other models. A forecaster that was refitted in the same shape
        carries its state over, any other starts afresh, and a warning is logged.
        """
        restored, outcomes = Pipeline(self._pipeline.models), Counter[str]()
        for symbol, blob in snapshots.split_snapshot(snapshot).items():
            outcomes.update(restored.import_symbol(symbol, blob).values() or ["without a model"])
        self._pipeline = restored
        if set(outcomes) - {KEPT}:
            counts = ", ".join(f"{count} {outcome}" for outcome, count in outcomes.items())
            log.warning("The snapshot is of other models. Filter states: %s.", counts)

    def _open_spells(self, symbol: str, now: int) -> list[tuple[Runner, float]]:
        if symbol not in self._pipeline.rows:
            raise InputError(f"no model was fitted for the symbol {quoted(symbol)}")
        now, last = checked_time(now), self._pipeline.last_time(symbol)
        if last is not None and now < last:
            raise InputError(f"{now} is before the last tick of {quoted(symbol)}, at {last} ns")
        return self._pipeline.open_spells(symbol, now)
