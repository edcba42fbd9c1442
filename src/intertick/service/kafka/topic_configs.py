"""Read a topic's settings from the cluster."""

import asyncio
from dataclasses import dataclass

from aiokafka import errors
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType

_SET_ON_THE_TOPIC = 1  # of Kafka's config sources


@dataclass(frozen=True)
class TopicSetting:
    value: str
    is_inherited: bool  # from the brokers, and so shared by any new topic


async def read_config(admin: AIOKafkaAdminClient, name: str, *keys: str) -> dict[str, TopicSetting]:
    """This needs the right to DescribeConfigs. A hosted cluster may leave some keys out."""
    wanted = ConfigResource(ConfigResourceType.TOPIC, name, dict.fromkeys(keys))
    while True:
        code, _, _, _, entries = (await admin.describe_configs([wanted]))[0].resources[0]
        if errors.for_code(code) is not errors.UnknownTopicOrPartitionError:
            break
        await asyncio.sleep(0.05)  # this broker has not heard of the new topic yet
    if code:
        raise errors.for_code(code)(name)
    return {
        key: TopicSetting(value, source != _SET_ON_THE_TOPIC)
        for key, value, _, source, *_ in entries
        if value is not None
    }
