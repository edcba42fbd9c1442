"""Questions for a partition's leader that must not queue behind the consumer's waiting fetch.

aiokafka 0.14 stops at version 5 of the metadata request, and a topic's id comes with version 10.
"""

from io import BytesIO
from typing import Any, NamedTuple

from aiokafka import AIOKafkaConsumer, TopicPartition, errors
from aiokafka.client import ConnectionGroup
from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.metadata import MetadataRequest_v4
from aiokafka.protocol.offset import OffsetRequest
from aiokafka.protocol.types import (
    Boolean,
    CompactArray,
    CompactString,
    Int16,
    Int32,
    Schema,
    TaggedFields,
)

_NO_ID = bytes(16)
_LATEST, _CONSUMER, _READ_COMMITTED = -1, -1, 1
_TEXT, _NODES, _TAGS = CompactString("utf-8"), CompactArray(Int32), ("tags", TaggedFields)


class Identity(NamedTuple):
    id: str | None  # None from brokers before Kafka 2.8
    partitions: int


class _Uuid:
    @staticmethod
    def encode(value: bytes) -> bytes:
        return value

    @staticmethod
    def decode(data: BytesIO) -> bytes:
        return data.read(len(_NO_ID))


class _MetadataResponse(Response):
    API_KEY, API_VERSION = 3, 10
    SCHEMA = Schema(
        ("throttle_time_ms", Int32),
        (
            "brokers",
            CompactArray(("id", Int32), ("host", _TEXT), ("port", Int32), ("rack", _TEXT), _TAGS),
        ),
        ("cluster_id", _TEXT),
        ("controller_id", Int32),
        (
            "topics",
            CompactArray(
                ("error_code", Int16),
                ("name", _TEXT),
                ("id", _Uuid),
                ("is_internal", Boolean),
                (
                    "partitions",
                    CompactArray(
                        ("error_code", Int16),
                        *[(name, Int32) for name in ("number", "leader", "epoch")],
                        *[(name, _NODES) for name in ("replicas", "in_sync", "offline")],
                        _TAGS,
                    ),
                ),
                ("operations", Int32),
                _TAGS,
            ),
        ),
        ("operations", Int32),
        _TAGS,
    )


class _MetadataWithIds(RequestStruct):
    API_KEY, API_VERSION, FLEXIBLE_VERSION = 3, 10, True
    RESPONSE_TYPE = _MetadataResponse
    SCHEMA = Schema(
        ("topics", CompactArray(("id", _Uuid), ("name", _TEXT), _TAGS)),
        *[(name, Boolean) for name in ("create", "cluster_operations", "topic_operations")],
        _TAGS,
    )


class _TopicRequest(Request[MetadataRequest_v4 | _MetadataWithIds]):
    API_KEY = 3

    def __init__(self, topic: str) -> None:
        self._topic = topic

    def build(self, version: Any) -> Any:
        if version is _MetadataWithIds:
            return version([(_NO_ID, self._topic, {})], False, False, False, {})
        return version([self._topic], False)


async def identify(consumer: AIOKafkaConsumer, source: TopicPartition) -> Identity:
    """The topic's id, which changes if it is deleted and made again, and its partition count."""
    (topic,) = (await _ask_leader(consumer, source, _TopicRequest(source.topic))).to_object()[
        "topics"
    ]
    if topic["error_code"]:
        raise errors.for_code(topic["error_code"])(source.topic)
    own = topic.get("id", _NO_ID)
    return Identity(None if own == _NO_ID else own.hex(), len(topic["partitions"]))


async def stable_end(consumer: AIOKafkaConsumer, source: TopicPartition) -> int:
    """The offset up to which a reader of committed records can read now."""
    wanted = [(source.topic, [(source.partition, _LATEST)])]
    answer = await _ask_leader(consumer, source, OffsetRequest(_CONSUMER, _READ_COMMITTED, wanted))
    _, code, _, offset, *_ = answer.topics[0][1][0]
    if code:
        raise errors.for_code(code)(source.topic)
    return offset


async def _ask_leader(consumer: AIOKafkaConsumer, source: TopicPartition, request: Any) -> Any:
    client = consumer._client
    leader = client.cluster.leader_for_partition(source)
    if leader is None or leader < 0:
        leader = client.get_random_node()  # which says that it is not, or that the topic is gone
    return await client.send(leader, request, group=ConnectionGroup.COORDINATION)
