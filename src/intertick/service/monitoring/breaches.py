"""How often each value-at-risk field is passed, as Prometheus metrics.

A check is one horizon that has ended, and a breach is one whose return passed the value at risk.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from intertick.engine.live.records import Breaches
from intertick.models.filter import BreachCount

# Checks overlap fourfold, so it takes four times as many of them as of spells to say as much.
_CHECKS_PER_SPELL = 4
_LABELS = ("forecaster", "field")


@dataclass
class _Field:
    checks: float = 0.0
    breaches: float = 0.0
    expected: float = 0.0
    recent_checks: float = 0.0
    recent_rate: float = 0.0

    def add(self, batch: Breaches, window: int) -> None:
        self.checks += batch.checks
        self.breaches += batch.breaches
        self.expected += batch.checks * batch.rate
        # The plain mean until the window is full. From then on new checks push out old ones in
        # proportion, which needs no memory of when each breach came.
        filling = min(batch.checks, window - self.recent_checks)
        self.recent_checks += filling
        kept = (1 - filling / self.recent_checks) * (1 - 1 / window) ** (batch.checks - filling)
        self.recent_rate = kept * self.recent_rate + (1 - kept) * batch.breaches / batch.checks


class BreachMetrics(Collector):
    def __init__(self, calibration_window: int) -> None:
        self._window = _CHECKS_PER_SPELL * calibration_window
        self._fields: dict[tuple[str, str], _Field] = {}

    def restart(self, forecasters: Mapping[str, Sequence[BreachCount]]) -> None:
        """Forget the recent rates. The counters of fields that the new model file keeps go on."""
        keys = [(name, count.field) for name, counts in forecasters.items() for count in counts]
        before = {key: self._fields.get(key, _Field()) for key in keys}
        # A new dict, since a scrape may be reading the old one from another thread.
        self._fields = {
            key: _Field(old.checks, old.breaches, old.expected) for key, old in before.items()
        }

    def add(self, breaches: Sequence[Breaches]) -> None:
        for batch in breaches:
            # A partition that has yet to switch models may count a field that the new one lacks.
            if field := self._fields.get((batch.forecaster, batch.field)):
                field.add(batch, self._window)

    def collect(self) -> Iterator[Metric]:
        checks, breaches, expected = (
            CounterMetricFamily(f"intertick_var_{name}_total", text, labels=_LABELS)
            for name, text in [
                ("checks", "Horizons that have ended; four overlap at any time."),
                ("breaches", "Those in which the value at risk was passed."),
                ("expected_breaches", "The checks times the rate that the level allows."),
            ]
        )
        rate = GaugeMetricFamily(
            "intertick_var_breach_rate", "The share of recent checks that breached.", labels=_LABELS
        )
        for key, field in self._fields.items():
            checks.add_metric(key, field.checks)
            breaches.add_metric(key, field.breaches)
            expected.add_metric(key, field.expected)
            if field.recent_checks:
                rate.add_metric(key, field.recent_rate)
        yield from (checks, breaches, expected, rate)
