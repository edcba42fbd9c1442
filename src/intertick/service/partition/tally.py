"""Add what a partition has committed to the metrics and the log."""

import logging
import time
from collections.abc import Sequence

import numpy as np

from intertick.schema import SECOND
from intertick.service.dead_letters import Refusal
from intertick.service.kafka.aiokafka_patches.speed import Message
from intertick.service.logs import log
from intertick.service.monitoring.metrics import Metrics
from intertick.service.partition.partition import Outcome, PartitionState

_SECONDS_BETWEEN_WARNINGS = 600


class Tally:
    def __init__(self, metrics: Metrics, partition: int) -> None:
        self._metrics, self._partition = metrics, partition
        self._next_warning: dict[str, float] = {}  # by the dead letters' reason

    def snapshot(self, state: PartitionState) -> None:
        metrics, number = self._metrics, self._partition
        metrics.snapshots.inc()
        metrics.symbols.labels(number).set(len(state.live.roster.seen()))
        metrics.held.labels(number).set(len(state.reorder.held))
        if forgotten := state.forgotten:
            metrics.forgotten.inc(len(forgotten))
            log(
                "forgot silent symbols", partition=number, count=len(forgotten), first=forgotten[:5]
            )

    def batch(
        self, state: PartitionState, records: Sequence[Message], outcome: Outcome, beats: int = 0
    ) -> None:
        metrics = self._metrics
        metrics.heartbeats.inc(beats)
        metrics.count_published(outcome.blocks, outcome.skipped, outcome.decoded.reasons())
        self._warn(outcome.decoded.refusals)
        metrics.breaches.add(outcome.breaches)
        if state.reorder.count:
            metrics.held.labels(self._partition).set(len(state.reorder.held))
        if not records:
            return
        metrics.messages.inc(len(records))
        in_order = len(outcome.decoded.ticks) - len(outcome.lateness)
        metrics.lateness.observe(np.array(outcome.lateness, dtype=float) / SECOND, zeros=in_order)
        stamps = np.array([record.timestamp for record in records], dtype=float) / 1000
        if len(stamps := stamps[stamps > 0]):  # a record may have none
            metrics.latency.observe(np.maximum(time.time() - stamps, 0))
            metrics.last_message.labels(self._partition).set(stamps[-1])

    def _warn(self, refusals: Sequence[Refusal]) -> None:
        now = time.monotonic()
        for refusal in refusals:
            if now >= self._next_warning.get(refusal.reason, now):
                self._next_warning[refusal.reason] = now + _SECONDS_BETWEEN_WARNINGS
                log(
                    "wrote a dead letter",
                    logging.WARNING,
                    partition=self._partition,
                    offset=refusal.message.offset,
                    reason=refusal.reason,
                    error=refusal.short_error,
                )
