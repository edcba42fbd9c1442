"""What all of a process's partitions share."""

from dataclasses import dataclass

from intertick.service.connection import Cluster
from intertick.service.metrics import Metrics
from intertick.service.model_source import ModelSource
from intertick.service.settings import Settings
from intertick.service.topics import Route
from intertick.service.uploads import Uploads


@dataclass(frozen=True)
class Context:
    settings: Settings
    cluster: Cluster
    route: Route
    models: ModelSource
    metrics: Metrics
    seeds: dict[str, bytes]
    uploads: Uploads
