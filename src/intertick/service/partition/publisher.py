"""Commit one partition's forecasts, dead letters, state and input offset."""

import asyncio
from collections.abc import Awaitable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import TYPE_CHECKING

from aiokafka import AIOKafkaProducer, TopicPartition
from aiokafka.structs import OffsetAndMetadata

from intertick.engine.live.messages import encode_block
from intertick.engine.live.records import Block
from intertick.service.formats import Formats
from intertick.service.kafka.aiokafka_patches import faults
from intertick.service.kafka.aiokafka_patches.faults import Clients
from intertick.service.kafka.connection import Cluster
from intertick.service.kafka.sending import Record, send_records
from intertick.service.kafka.topics import Route, Topic
from intertick.service.partition.batching import Stopwatch
from intertick.service.partition.model_source import Deployed
from intertick.service.partition.state import Checkpoint, checkpoint_records

if TYPE_CHECKING:
    from intertick.service.formats.avro_writing import AvroEncoder

# Forecasts are encoded this many at a time, which is about one producer batch.
_PIECE = 1200


@dataclass
class Output:
    blocks: list[Block] = field(default_factory=list)
    heartbeats: list[Record] = field(default_factory=list)  # in JSON
    dead_letters: list[Record] = field(default_factory=list)
    cost: Stopwatch = field(default_factory=Stopwatch)

    def forecasts(self, avro: "AvroEncoder | None" = None) -> Iterator[list[Record]]:
        """Encode in pieces, so that one is encoded while the broker stores the one before."""
        encode = avro.block if avro else encode_block
        piece: list[Record] = []
        for block in self.blocks:
            for start in range(0, len(block), _PIECE):
                with self.cost:
                    piece += encode(block, slice(start, start + _PIECE))
                if len(piece) >= _PIECE:
                    yield piece
                    piece = []
        yield piece + (list(map(avro.heartbeat, self.heartbeats)) if avro else self.heartbeats)


@dataclass(frozen=True)
class Snapshot:
    """The state topic's records. Each piece is made as it is sent, so the state is not doubled."""

    pieces: Iterable[list[Record]] = ()
    size: int = 0  # about so many bytes

    def copied(self) -> "Snapshot":
        """One that later ticks do not change."""
        return Snapshot(list(self.pieces), self.size)


class Publisher:
    """Writes one partition's output and state to Kafka.

    State is always written in transactions, and so is the output under exactly_once. Under
    at_least_once the output goes through `plain`, a producer without transactions.
    """

    def __init__(
        self,
        cluster: Cluster,
        route: Route,
        partition: int,
        transactional: AIOKafkaProducer,
        plain: AIOKafkaProducer | None,
    ) -> None:
        self._cluster, self._route, self._partition = cluster, route, partition
        self._transactional, self._plain = transactional, plain
        self._sent = 0
        self._avro: AvroEncoder | None = None
        self._model_id: str | None = None

    @classmethod
    async def take_over(
        cls, cluster: Cluster, clients: Clients, route: Route, partition: int, exactly_once: bool
    ) -> "Publisher":
        """Fence the partition's last owner and abort whatever it left open."""
        transactional = await cluster.producer(clients, f"{route.group}-{partition}")
        plain = None if exactly_once else await cluster.producer(clients)
        async with cluster.deadline():
            # Fetch the metadata now, so that a transaction adds all its partitions in one request.
            for topic in (route.output, route.dead_letters):
                await (plain or transactional).partitions_for(topic.name)
        return cls(cluster, route, partition, transactional, plain)

    async def prepare(self, model: Deployed, formats: Formats) -> None:
        """Get ready to encode this model's records, waiting out any outage."""
        if model.id != self._model_id:
            self._avro, self._model_id = await formats.encoder(model), model.id

    @property
    def is_worn_out(self) -> bool:
        return self._sent >= faults.PRODUCER_RECORD_LIMIT

    async def commit(
        self,
        output: Output,
        checkpoint: Checkpoint | None,
        snapshot: Snapshot,
        group_offset: OffsetAndMetadata | None = None,
    ) -> None:
        """Publish the output and the checkpoint, which may be None only under at_least_once."""
        route, producer = self._route, self._transactional
        async with self._cluster.deadline(snapshot.size):
            if self._plain:
                # Deliver the output before its checkpoint, so a crash can repeat but not lose it.
                await asyncio.gather(*await self._send_output(self._plain, output))
            if checkpoint is None:
                return
            await producer.begin_transaction()
            sends = [] if self._plain else await self._send_output(producer, output)
            for piece in chain(snapshot.pieces, [checkpoint_records(checkpoint)]):
                sends += await self._send(producer, route.state, piece)
            # Recovery trusts the checkpoint alone. The group's offset is for Kafka's lag tools.
            source = TopicPartition(route.input.name, self._partition)
            offsets = {source: group_offset} if group_offset else {}
            await faults.commit_if_delivered(producer, sends, route.group, offsets)

    async def commit_barrier(self, barrier: Record) -> None:
        async with self._cluster.deadline():
            await self._transactional.begin_transaction()
            sends = await self._send(self._transactional, self._route.state, [barrier])
            await faults.commit_if_delivered(self._transactional, sends, self._route.group, {})

    async def _send_output(self, producer: AIOKafkaProducer, output: Output) -> list[Awaitable]:
        sends = []
        for piece in output.forecasts(self._avro):
            sends += await self._send(producer, self._route.output, piece)
        return sends + await self._send(producer, self._route.dead_letters, output.dead_letters)

    async def _send(
        self, producer: AIOKafkaProducer, topic: Topic, records: Sequence[Record]
    ) -> list[Awaitable]:
        if not records:
            return []
        self._sent += len(records)
        return await send_records(producer, topic.name, self._partition % topic.partitions, records)
