"""Start the service: check everything that can be checked, compile, then join the group."""

import asyncio
import gc
import os
import signal
from pathlib import Path

from intertick.schema import span_seconds
from intertick.service.formats import Formats
from intertick.service.kafka.connection import Cluster
from intertick.service.kafka.topics import Route, prepare_route
from intertick.service.logs import configure_logs, hear_libraries, log
from intertick.service.monitoring.endpoints import serving_endpoints
from intertick.service.monitoring.health import Health
from intertick.service.monitoring.metrics import Metrics
from intertick.service.monitoring.split_symbols import SplitSymbols
from intertick.service.outages import Outages
from intertick.service.partition.context import Context
from intertick.service.partition.handover import StartingState
from intertick.service.partition.intake import Intake
from intertick.service.partition.model_source import ModelSource, is_compiling
from intertick.service.partition.uploads import Uploads
from intertick.service.settings import Settings
from intertick.service.supervisor import Supervisor

_STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT)


class Service:
    """The parts of the service. The constructor checks everything that needs no broker."""

    def __init__(self, model_path: Path, settings: Settings, state_path: Path | None) -> None:
        self._settings = settings
        outages = Outages()
        self._cluster = Cluster(settings, outages)
        self._formats = Formats(settings, outages)
        Intake(settings.messages)  # refuses a wrong layout or field mapping
        self.metrics = Metrics(settings.monitoring.calibration_window, settings.guarantee)
        self._formats.report_refusal = self.metrics.model_refused.set
        stall_seconds = span_seconds(settings.timeouts.stall)
        self.models = ModelSource(model_path, self.metrics, stall_seconds)
        self._starting = StartingState.read(state_path) if state_path else StartingState()
        self.health = Health(stall_seconds, outages, self.models.why_stuck)
        self.metrics.healthy.set_function(lambda: self.health.why_not_alive() is None)
        self.metrics.ready.set_function(lambda: self.health.why_not_ready() is None)

    async def prepare_topics(self) -> Route:
        return await prepare_route(self._cluster, self._settings)

    def supervisor(self, route: Route) -> Supervisor:
        """Compile before joining the group: a member busy compiling would miss its heartbeats."""
        self.models.compile()
        uploads = Uploads(first_pause=4 * self._cluster.timeout)
        shared = Context(
            self._settings,
            self._cluster,
            self._formats,
            route,
            self.models,
            self.metrics,
            self._starting,
            uploads,
            SplitSymbols(self._cluster, route, self.metrics.split_symbols),
        )
        return Supervisor(shared, self.health)


def serve(model_path: Path, settings: Settings, state_path: Path | None = None) -> None:
    """Run until SIGTERM or SIGINT."""
    # Exit at once on a signal: until the group is joined there is nothing to save, and the compiler
    # cannot be interrupted.
    for stop in _STOP_SIGNALS:
        signal.signal(stop, lambda *_: os._exit(0))
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    configure_logs(settings.monitoring)
    service = Service(model_path, settings, state_path)
    checks = {"/healthz": service.health.why_not_alive, "/readyz": service.health.why_not_ready}
    with serving_endpoints(settings.monitoring, service.metrics.registry, checks) as endpoints:
        route = asyncio.run(service.prepare_topics())
        endpoints.announce(settings.monitoring)
        supervisor = service.supervisor(route)
        # A batch makes many short-lived objects, so run the garbage collector less often.
        gc.freeze()
        gc.set_threshold(100_000, 10, 10)
        hear_libraries()
        log(
            "joining the group",
            group=route.group,
            input=route.input.name,
            output=route.output.name,
            dead_letters=route.dead_letters.name,
            state=route.state.name,
            guarantee=settings.guarantee,
        )
        asyncio.run(_supervise(supervisor, service.models))
    if is_compiling():
        os._exit(0)  # a normal exit would unload the compiler while its thread still runs


async def _supervise(supervisor: Supervisor, models: ModelSource) -> None:
    loop = asyncio.get_running_loop()
    for stop in _STOP_SIGNALS:
        loop.add_signal_handler(stop, supervisor.stop)
    loop.add_signal_handler(signal.SIGHUP, models.ask_reload)
    await supervisor.run()
