"""Every Prometheus metric of the service.

Labels take values only from the model file, the assigned partitions and fixed lists of reasons,
never from the input, so their number is bounded whatever arrives.
"""

from collections import Counter as Tally
from collections.abc import Iterator, Sequence
from contextlib import suppress
from importlib.metadata import version
from itertools import accumulate

import numpy as np
from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    disable_created_metrics,
)
from prometheus_client.core import GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from intertick.engine.live.packed_forecaster import PackedForecaster
from intertick.engine.live.records import Block
from intertick.events.batch import SKIP_REASONS
from intertick.service.dead_letters import DEAD_LETTER_REASONS
from intertick.service.monitoring.breaches import BreachMetrics
from intertick.service.monitoring.calibration import RollingCalibration
from intertick.ticks.files.disorder import WINDOWS_MS

_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300)
_LATENESS = (0, *(ms / 1000 for ms in WINDOWS_MS))


class Metrics:
    def __init__(self, calibration_window: int, guarantee: str) -> None:
        disable_created_metrics()
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        counter, gauge = self._counter, self._gauge

        self.messages = counter("messages_total", "Input messages processed.")
        self.forecasts = counter("forecasts_total", "Forecasts published.", "forecaster")
        self.heartbeats = counter("heartbeats_total", "Heartbeat records published.")
        self.skipped = counter("skipped_total", "Messages that changed no state.", "reason")
        self.dead_letters = counter("dead_letters_total", "Dead letters published.", "reason")
        self.snapshots = counter("snapshots_total", "Snapshots committed.")
        self.forgotten = counter("forgotten_symbols_total", "Symbols dropped after a silence.")
        self.failures = counter("failures_total", "Failures that made a partition restore.")
        self.reloads = counter("model_reloads_total", "Reloads: loaded or refused.", "result")
        self.rebalances = counter("rebalances_total", "Assignments received from the group.")

        self.ready = gauge("ready", "1 if /readyz passes.")
        self.healthy = gauge("healthy", "1 if /healthz passes.")
        self.partitions = gauge("partitions", "Input partitions assigned to this worker.")
        self.lag = gauge("lag_messages", "Input offsets not yet processed.", "partition")
        self.symbols = gauge("symbols", "Symbols with state.", "partition")
        self.held = gauge("held_ticks", "Ticks held for reordering.", "partition")
        self.split_symbols = gauge("split_symbols", "Symbols lately on another partition too.")
        self.last_message = gauge(
            "last_message_timestamp_seconds",
            "Kafka timestamp of the last input message processed.",
            "partition",
        )
        self.model = gauge("model_info", "The model in force.", "partition", "model_id")
        self.model_refused = gauge("model_file_refused", "1 while the file on disk is refused.")
        build = gauge("build_info", "Version and delivery guarantee.", "version", "guarantee")
        build.labels(version("intertick"), guarantee).set(1)

        self.commit_seconds = self._histogram("commit_seconds", "Time to publish one batch.")
        self.restore_seconds = self._histogram("restore_seconds", "Time to restore a partition.")
        self.latency = _BulkHistogram(
            "intertick_latency_seconds",
            "From an input message's Kafka timestamp until its forecasts are published.",
            _SECONDS,
        )
        self.lateness = _BulkHistogram(
            "intertick_lateness_seconds",
            "How far a tick's time is behind the newest of its symbol that arrived before it.",
            _LATENESS,
        )
        self._calibration = _Calibration(calibration_window)
        self.breaches = BreachMetrics(calibration_window)
        self.registry.register(self.latency)
        self.registry.register(self.lateness)
        self.registry.register(self._calibration)
        self.registry.register(self.breaches)
        # A series that first appears at 1 shows no increase, so each starts at 0.
        for labelled, values in [
            (self.reloads, ("loaded", "refused")),
            (self.skipped, (*SKIP_REASONS, "not_a_trade")),
            (self.dead_letters, DEAD_LETTER_REASONS),
        ]:
            for value in values:
                labelled.labels(value)
        self._model_ids: dict[int, str] = {}

    def _counter(self, name: str, text: str, *labels: str) -> Counter:
        return Counter(f"intertick_{name}", text, labels, registry=self.registry)

    def _gauge(self, name: str, text: str, *labels: str) -> Gauge:
        return Gauge(f"intertick_{name}", text, labels, registry=self.registry)

    def _histogram(self, name: str, text: str) -> Histogram:
        return Histogram(f"intertick_{name}", text, buckets=_SECONDS, registry=self.registry)

    def count_published(self, blocks: list[Block], skipped: Tally[str], bad: Tally[str]) -> None:
        for block in blocks:
            self.forecasts.labels(block.forecaster).inc(len(block.seq))
            self._calibration.add(block)
        for reason, count in skipped.items():
            self.skipped.labels(reason).inc(count)
        for reason, count in bad.items():
            self.dead_letters.labels(reason).inc(count)

    def start_forecasters(self, forecasters: Sequence[PackedForecaster]) -> None:
        """Reset the recent pits and breach rates, so that a new model file is judged by its own."""
        self._calibration.restart([each.name for each in forecasters if _has_pit(each)])
        self.breaches.restart({each.name: each.breach_counts for each in forecasters})
        for each in forecasters:
            self.forecasts.labels(each.name)

    def set_model(self, partition: int, model_id: str | None) -> None:
        if previous := self._model_ids.pop(partition, None):
            self.model.remove(str(partition), previous)
        if model_id:
            self._model_ids[partition] = model_id
            self.model.labels(partition, model_id).set(1)

    def forget_partition(self, partition: int) -> None:
        self.set_model(partition, None)
        for gauge in (self.lag, self.symbols, self.held, self.last_message):
            with suppress(KeyError):
                gauge.remove(str(partition))


def _has_pit(forecaster: PackedForecaster) -> bool:
    """A model of returns alone has none, and a window that stayed empty would look like a fault."""
    return any(kernels.forecasts_spells for kernels in forecaster.groups)


class _BulkHistogram(Collector):
    """A histogram that takes a whole array at once. prometheus_client's costs 1 µs a value."""

    def __init__(self, name: str, text: str, edges: Sequence[float]) -> None:
        self._name, self._text = name, text
        self._edges = np.array(edges, dtype=float)
        self._counts = np.zeros(len(edges) + 1, np.int64)
        self._sum = 0.0

    def observe(self, values: np.ndarray, zeros: int = 0) -> None:
        self._counts += np.bincount(self._edges.searchsorted(values), minlength=len(self._counts))
        self._counts[0] += zeros
        self._sum += float(values.sum())

    def collect(self) -> Iterator[Metric]:
        edges = [*map(str, self._edges.tolist()), "+Inf"]
        buckets = list(zip(edges, accumulate(self._counts.tolist()), strict=True))
        yield HistogramMetricFamily(self._name, self._text, buckets, self._sum)


class _Calibration(Collector):
    def __init__(self, window: int) -> None:
        self._window = window
        self._rolling: dict[str, RollingCalibration] = {}

    def restart(self, names: Sequence[str]) -> None:
        self._rolling = {name: RollingCalibration(self._window) for name in names}

    def add(self, block: Block) -> None:
        if block.forecaster in self._rolling:
            self._rolling[block.forecaster].add(block)

    def collect(self) -> Iterator[Metric]:
        samples, mean, distance = (
            GaugeMetricFamily(name, text, labels=["forecaster"])
            for name, text in [
                ("intertick_calibration_samples", "Recent uncensored spells in the window."),
                ("intertick_calibration_mean", "Their mean pit; 0.5 if calibrated."),
                ("intertick_calibration_distance", "Their pit's Kolmogorov distance from uniform."),
            ]
        )
        for name, rolling in self._rolling.items():
            summary = rolling.summary()
            samples.add_metric([name], summary.samples)
            if summary.samples:
                mean.add_metric([name], summary.mean)
                distance.add_metric([name], summary.distance)
        yield from (samples, mean, distance)
