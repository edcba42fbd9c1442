"""The public `Engine`."""

import logging
from typing import Any

import polars as pl

from intertick.engine.live.live_forecaster import LiveForecaster
from intertick.engine.live.live_models import LiveModels
from intertick.engine.live.records import Forecast
from intertick.engine.live.symbol_state import KEPT
from intertick.engine.model_file import ModelFile, unwrap
from intertick.engine.skips import describe_skips
from intertick.errors import InputError, quoted
from intertick.events.batch import checked_time
from intertick.events.clock_layout import COUNTERS
from intertick.ticks.frames import as_ticks
from intertick.ticks.tick import Tick

log = logging.getLogger("intertick")


class Engine:
    """Runs fitted forecasters over ticks, and keeps each symbol's state.

    The records are the same however the ticks are split among `process` and `update`. An engine
    is not thread-safe. `copy.deepcopy` gives one that goes on by itself from the same state.

    With a shared forecaster it takes any symbol, from its first tick.

    Args:
        models: The result of `fit` or `load_models`.

    Examples:
        >>> engine = it.Engine(it.load_models("models.json"))
        >>> records = engine.process(ticks.head(100))["next_trade"]
        >>> records.columns[:5]
        ['symbol', 'time', 'forecaster', 'model_id', 'seq']

        Go on one tick at a time, and then ask again after two silent seconds:

        >>> now = records["time"].dt.epoch("ns")[-1] + 60 * 10**9
        >>> (forecast,) = engine.update(it.Tick("IBM", now, 100.02, 300))
        >>> forecast.duration, forecast.q05 < forecast.q50 < forecast.q95
        (60.0, True)
        >>> engine.forecast("IBM", now + 2 * 10**9)[0].waited
        2.0
    """

    def __init__(self, models: ModelFile) -> None:
        self._live = LiveModels(unwrap(models))
        self._has_warned = False

    @property
    def skipped(self) -> dict[str, int]:
        """How many ticks were skipped since the start or the last restore, by reason."""
        return dict(self._live.skipped)

    def process(self, ticks: Any) -> dict[str, pl.DataFrame]:
        """Take many ticks.

        Args:
            ticks: A polars, pandas or Arrow table. Rows are taken in their order, and one that is
                older than its symbol's last tick is skipped.

        Returns:
            For each forecaster's name, a table with a row for each event.
        """
        live = self._live
        table = as_ticks(ticks, live.models.config.session.timezone)
        late = live.skipped["late"]
        records = live.run_table(table)
        late = live.skipped["late"] - late
        if 10 * late > len(table) and not self._has_warned:
            self._has_warned = True
            log.warning(describe_skips({"late": late}, len(table)))
        return records

    def update(self, tick: Tick) -> list[Forecast]:
        """Take one tick.

        Args:
            tick: The next trade. If it cannot be used, it is counted in `skipped`.

        Returns:
            The records that it causes, in the config's order. Often there is none.
        """
        return self._live.run_one(tick)

    def forecast(self, symbol: str, now: int) -> list[Forecast]:
        """Forecast as of `now`, given that there has been no event since. Changes nothing.

        Args:
            symbol: One of the model file's symbols; with a shared forecaster, any.
            now: Nanoseconds since 1970, UTC, not before the symbol's last tick.

        Returns:
            A record for each forecaster with an open spell, so none for bars, and for each `risk`
            forecaster while the market is open. Each also has `waited`, in seconds, and
            `p_silence`, the probability of so long a wait, which is None for `risk`.
        """
        spells, rows = self._open_spells(symbol, now), self._live.rows
        return [forecaster.forecast(rows[symbol], int(now), wait) for forecaster, wait in spells]

    def hazard(self, symbol: str, now: int) -> dict[str, float]:
        """Give the instantaneous rate of events. Changes nothing.

        Args:
            symbol: One of the model file's symbols; with a shared forecaster, any.
            now: Nanoseconds since 1970, UTC, not before the symbol's last tick.

        Returns:
            Events per second, for each forecaster with an open spell.
        """
        spells, rows = self._open_spells(symbol, now), self._live.rows
        return {
            forecaster.name: forecaster.hazard(rows[symbol], wait)
            for forecaster, wait in spells
            if forecaster.forecasts_spells(rows[symbol])
        }

    def state(self, symbol: str, forecaster: str) -> dict[str, Any]:
        """Show what a model's filter believes now.

        Args:
            symbol: One of the model file's symbols; with a shared forecaster, any.
            forecaster: A forecaster's name in the config.

        Returns:
            Named values that depend on the model, such as ACD's `psi` or FHMD's `probabilities`.
            Empty before the symbol's first event.
        """
        model = self._live.models.fit_of(symbol, forecaster).model
        row = self._live.rows.get(symbol)
        live = next(each for each in self._live.forecasters if each.name == forecaster)
        if row is None or not live.counters[row, COUNTERS.started]:
            return {}
        theta, state, _ = live.filter_arrays(row)
        return model.describe_state(theta, state.copy())

    def snapshot(self) -> bytes:
        """Save the whole state, but for symbols that have been silent beyond `forget_after`.

        Returns:
            Versioned bytes, which `restore` of this or any later release takes.

        Examples:
            >>> first, second = it.Engine(models), it.Engine(models)
            >>> _ = first.process(ticks.head(100))
            >>> second.restore(first.snapshot())
            >>> rest = ticks.slice(100)
            >>> second.process(rest)["next_trade"].equals(first.process(rest)["next_trade"])
            True
        """
        return self._live.snapshot()

    def restore(self, snapshot: bytes) -> None:
        """Replace the whole state. After an error the state is as it was.

        Args:
            snapshot: What `snapshot` or `replay --save-state` wrote. It may be of other models:
                a forecaster with the same clock and shape of state carries it over, any other
                starts afresh, and a warning is logged.

        Raises:
            InputError: If the snapshot is damaged, or is of a later release.
        """
        restored = LiveModels(self._live.models)
        outcomes = restored.import_snapshot(snapshot)
        self._live = restored
        if set(outcomes) - {KEPT}:
            counts = ", ".join(f"{count} {outcome}" for outcome, count in outcomes.items())
            log.warning("The snapshot is of other models. Filter states: %s.", counts)

    def _open_spells(self, symbol: str, now: int) -> list[tuple[LiveForecaster, float]]:
        if not self._live.roster.takes(symbol):
            raise InputError(f"no model was fitted for the symbol {quoted(symbol)}")
        now, last = checked_time(now), self._live.last_time(symbol)
        if last is not None and now < last:
            raise InputError(f"{now} is before the last tick of {quoted(symbol)}, at {last} ns")
        return self._live.open_spells(symbol, now)
