"""What all of a process's partitions share."""

from dataclasses import dataclass

from intertick.service.formats import Formats
from intertick.service.kafka.connection import Cluster
from intertick.service.kafka.topics import Route
from intertick.service.monitoring.metrics import Metrics
from intertick.service.monitoring.split_symbols import SplitSymbols
from intertick.service.partition.handover import StartingState
from intertick.service.partition.model_source import ModelSource
from intertick.service.partition.uploads import Uploads
from intertick.service.settings import Settings


@dataclass(frozen=True)
class Context:
    settings: Settings
    cluster: Cluster
    formats: Formats
    route: Route
    models: ModelSource
    metrics: Metrics
    starting: StartingState  # from --state
    uploads: Uploads
    split_symbols: SplitSymbols
