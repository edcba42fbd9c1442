"""Telling the user when a shared fit would serve better than a fit for each symbol."""

import logging
import re
from collections.abc import Mapping, Sequence

import msgspec

from intertick.engine.config import Config, Forecaster
from intertick.engine.fitting.one_symbol import OwnFits
from intertick.engine.stored.document import LARGEST_MODEL_FILE
from intertick.engine.stored.fits import Failure
from intertick.errors import FitError
from intertick.estimation.spells import FEWEST_SPELLS
from intertick.models import registry
from intertick.ticks.notices import counted

log = logging.getLogger("intertick")

_FOR_LACK_OF_DATA = re.compile(r"\bonly \d|use more data")


def advice_on_thin_symbols(failures: Sequence[Failure], config: Config, symbols: int) -> list[str]:
    """One sentence, or none if sharing would not help."""
    can_share = {each.name for each in config.forecasters if _can_share(each)}
    thin = [f for f in failures if f.forecaster in can_share and _FOR_LACK_OF_DATA.search(f.reason)]
    if not thin or symbols < 2:
        return []
    names, count = {each.forecaster for each in thin}, len({each.symbol for each in thin})
    cure = _how_to_share([each for each in config.forecasters if each.name in names])
    return [f"There are too few ticks for own fits of {counted(count, 'symbol')}. {cure}"]


class SizeGuard:
    """Follows the size of the model file while it grows, because the fit may take hours."""

    def __init__(self, config: Config, ticks: Mapping[str, int]) -> None:
        self._own = [each for each in config.forecasters if not each.shared]
        self._expected = sum(count > FEWEST_SPELLS for count in ticks.values())
        self._done = self._bytes = 0
        self._has_warned = False

    def add(self, symbol: OwnFits) -> None:
        """Warn if the file seems set to pass the limit, and stop once it has."""
        self._done += 1
        if symbol.fitted:
            table = symbol.fitted.model_dump()
            self._bytes += len(msgspec.json.encode(table, enc_hook=lambda value: value.tolist()))
        self.check(self._bytes)
        projected = self._bytes * self._expected // self._done
        if projected > LARGEST_MODEL_FILE and not self._has_warned:
            self._has_warned = True
            log.warning(
                "At this rate the model file would take %s, and the fit will stop at %s. %s",
                *map(_in_mib, (projected, LARGEST_MODEL_FILE)),
                self._cure(),
            )

    def check(self, size: int) -> None:
        if size > LARGEST_MODEL_FILE:
            raise FitError(
                f"the model file would pass {_in_mib(LARGEST_MODEL_FILE)}, the most that can be "
                f"loaded. {self._cure()}"
            )

    def _cure(self) -> str:
        can_share = [each for each in self._own if _can_share(each)]
        split = "Fit the symbols in groups, a file for each."
        return f"{_how_to_share(can_share)} Or {split.lower()}" if can_share else split


def _can_share(forecaster: Forecaster) -> bool:
    """As it is, or with `hazard` for its model."""
    return not (forecaster.on_bars or forecaster.censors)


def _how_to_share(forecasters: Sequence[Forecaster]) -> str:
    names = " and ".join(each.name for each in forecasters)
    can_stay = all(each.model.kind in registry.SHARED for each in forecasters)
    model = "" if can_stay else ", and hazard as the model of durations"
    return f"With shared = true on {names}{model}, one fit serves every symbol."


def _in_mib(size: int) -> str:
    return f"{size / 2**20:,.0f} MiB"
