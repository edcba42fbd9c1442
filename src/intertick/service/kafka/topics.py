"""The service's topics: their names, and creating or checking them."""

import asyncio
import logging
from dataclasses import dataclass

from aiokafka import TopicPartition, errors
from aiokafka.admin import AIOKafkaAdminClient, NewTopic

from intertick.errors import InputError, ServiceError
from intertick.service.kafka.aiokafka_patches.routing import create_topic
from intertick.service.kafka.connection import Cluster
from intertick.service.kafka.topic_configs import read_config
from intertick.service.logs import log
from intertick.service.settings import Settings, checked_topic

BROKER_DEFAULT = -1

# A restore reads its whole state partition, so segments are small and are compacted early.
# Every commit leaves a marker, which stays for delete.retention.ms after its records are gone.
_COMPACTED = {"cleanup.policy": "compact"}
_QUICK_RESTORES = {
    "segment.bytes": str(8 << 20),
    "min.cleanable.dirty.ratio": "0.1",
    "delete.retention.ms": "60000",
}
STATE_CONFIG = _COMPACTED | _QUICK_RESTORES
_LARGE_SEGMENT = 128 << 20
_IN_SYNC = "min.insync.replicas"


class _SettingsRefused(ServiceError):
    """The cluster would not create a topic like this, though it might with other settings."""

    def __init__(self, message: str, answer: str) -> None:
        super().__init__(message)
        self.answer = answer


@dataclass(frozen=True)
class Topic:
    name: str
    partitions: int
    replicas: int

    def all_partitions(self) -> list[TopicPartition]:
        return [TopicPartition(self.name, number) for number in range(self.partitions)]


@dataclass(frozen=True)
class Route:
    """Where a service reads and writes."""

    group: str
    input: Topic
    output: Topic
    dead_letters: Topic
    state: Topic


async def prepare_route(cluster: Cluster, settings: Settings) -> Route:
    source, output = settings.required("input"), settings.required("output")
    group = settings.group_name()
    dead_letters = settings.topics.dead_letters or checked_topic(f"{output}-dead-letters")
    state = settings.state_topic()
    if len({source, output, dead_letters, state}) < 4:
        raise InputError("the input, output, dead-letter and state topics must all differ.")
    async with cluster.session() as clients:
        admin = await cluster.admin(clients)
        async with cluster.deadline():
            ticks = await find_topic(admin, source)
            if ticks is None:
                ticks = await ensure_topic(admin, source)
                log("created the input topic, which did not exist", logging.WARNING, topic=source)
            route = Route(
                group,
                ticks,
                await _ensure_like(admin, ticks, output, ticks.partitions),
                await _ensure_like(admin, ticks, dead_letters, 1),
                await _ensure_like(admin, ticks, state, ticks.partitions, is_state=True),
            )
            await _check_compacted(admin, state)
    check_partition_count(route, ticks.partitions, route.state.partitions)
    return route


def check_partition_count(route: Route, now: int, before: int) -> None:
    if now != before:
        raise ServiceError(
            f"topic {route.input.name} has {now} partitions, but the state in {route.state.name} "
            f"is for {before}, so symbols have moved. {export_advice(route.group)}."
        )


def export_advice(group: str) -> str:
    return (
        f"Stop the workers, run `intertick state export --group {group} -o FILE`, and start a new "
        "--group with --state FILE (docs/recovering.md)"
    )


async def find_topic(admin: AIOKafkaAdminClient, name: str) -> Topic | None:
    # Asking for one topic by name would make the broker create it.
    for topic in await admin.describe_topics():
        if topic["topic"] == name and (partitions := topic["partitions"]):
            return Topic(name, len(partitions), len(partitions[0]["replicas"]))
    return None


async def ensure_topic(
    admin: AIOKafkaAdminClient,
    name: str,
    partitions: int = BROKER_DEFAULT,
    replicas: int = BROKER_DEFAULT,
    config: dict[str, str] | None = None,
) -> Topic:
    """Return the topic, creating it with these settings if it does not exist."""
    if topic := await find_topic(admin, name):
        return topic
    request = NewTopic(name, 1, 1, topic_configs=config)
    # The constructor refuses -1, which brokers read as their default.
    request.num_partitions, request.replication_factor = partitions, replicas
    code, message = await create_topic(admin, request)
    if errors.for_code(code) is errors.TopicAuthorizationFailedError:
        raise ServiceError(
            f"this user cannot see or create topic {name}. Grant the ACLs in docs/security.md."
        )
    if errors.for_code(code) not in (errors.NoError, errors.TopicAlreadyExistsError):
        answer = message or errors.for_code(code).__name__
        problem = (
            f"cannot create topic {name}: {answer.rstrip('.')}. "
            "Create it yourself, as docs/operations.md describes."
        )
        if errors.for_code(code) in (errors.PolicyViolationError, errors.InvalidConfigurationError):
            raise _SettingsRefused(problem, answer)
        raise ServiceError(problem)
    while not (topic := await find_topic(admin, name)):
        await asyncio.sleep(0.05)
    return topic


async def _ensure_like(
    admin: AIOKafkaAdminClient, source: Topic, name: str, partitions: int, is_state: bool = False
) -> Topic:
    """Return the topic, creating it as durable as the input, and with what the cluster allows."""
    if topic := await find_topic(admin, name):
        return topic
    needed, tuning = (_COMPACTED, _QUICK_RESTORES) if is_state else ({}, {})
    durable = needed | await _durability(admin, source, name)
    wanted = config = durable | tuning
    refusal = None
    while not topic:
        try:
            topic = await ensure_topic(admin, name, partitions, source.replicas, config)
        except _SettingsRefused as error:
            if config == needed:
                raise
            config, refusal = needed if config == durable else durable, error.answer
    if refusal:
        log(
            "created a topic without settings that the cluster refused",
            logging.WARNING,
            topic=name,
            without=sorted(wanted.keys() - config.keys()),
            error=refusal,
        )
    return topic


async def _durability(admin: AIOKafkaAdminClient, source: Topic, name: str) -> dict[str, str]:
    """The input's own min.insync.replicas. If it has none, both follow the brokers' default."""
    if source.replicas == 1:
        return {}
    try:
        setting = (await read_config(admin, source.name, _IN_SYNC)).get(_IN_SYNC)
    except errors.TopicAuthorizationFailedError:
        log(
            f"cannot read the input's {_IN_SYNC}, so a new topic gets the brokers' default",
            logging.WARNING,
            topic=name,
            cure=f"set it on this topic, or grant DescribeConfigs on {source.name} beforehand",
        )
        return {}
    if setting is None or setting.is_inherited:
        return {}
    # Brokers before Kafka 4 refuse every write if more must be in sync than exist.
    return {_IN_SYNC: str(min(int(setting.value), source.replicas))}


async def _check_compacted(admin: AIOKafkaAdminClient, name: str) -> None:
    settings = await read_config(admin, name, "cleanup.policy", "segment.bytes")
    config = {key: setting.value for key, setting in settings.items()}
    if (policy := config["cleanup.policy"]) != "compact":
        raise ServiceError(
            f"the state topic {name} has cleanup.policy={policy}, so Kafka would delete state. "
            "Set cleanup.policy=compact."
        )
    # The newest segment is never compacted, so a restore reads all of it.
    if int(config.get("segment.bytes") or 0) > _LARGE_SEGMENT:
        cure = f"set segment.bytes={STATE_CONFIG['segment.bytes']}"
        log(
            "the state topic's large segments slow restores", logging.WARNING, topic=name, cure=cure
        )
