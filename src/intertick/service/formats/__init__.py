"""The wire formats of ticks and forecasts."""

from intertick.service.outages import Outages
from intertick.service.settings import Settings


class Formats:
    def __init__(self, settings: Settings, outages: Outages) -> None:
        self._settings, self._outages = settings, outages
