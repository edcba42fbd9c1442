"""The service under test: as a process, for faults, or in the test's own loop, for speed."""

import asyncio
import json
import os
import subprocess
import sys
import urllib.error
import urllib.request
from contextlib import asynccontextmanager

from prometheus_client.parser import text_string_to_metric_families

from intertick.service.partition.worker import PartitionWorker
from intertick.service.server import Service
from tests.service.desk import until

COMMAND = [sys.executable, "-m", "intertick"]
QUICK = {"INTERTICK_TIMEOUTS__SESSION": "2s", "INTERTICK_SNAPSHOT_INTERVAL": "300ms"}
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def run_command(*arguments, env=None):
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(
        command, capture_output=True, text=True, timeout=240, env=os.environ | (env or {})
    )


class Process:
    """`intertick serve`, started at once."""

    def __init__(self, desk, *flags, env=QUICK, brokers=None, arguments=None):
        self._log = desk.folder / f"serve-{len(desk.processes)}.log"
        route = ["--brokers", brokers or desk.address, "--input", desk.input]
        usual = ["serve", "-m", desk.model_path, *route, "--output", desk.output, *flags]
        with self._log.open("w") as output:
            self.popen = subprocess.Popen(
                [*COMMAND, *(arguments or usual)],
                stderr=output,
                env=os.environ | {"INTERTICK_MONITORING__PORT": "0"} | env,
            )
        desk.processes.append(self)

    def log(self):
        return self._log.read_text()

    def events(self, name):
        lines = [line for line in self.log().split("\n")[:-1] if line.startswith("{")]
        return [event for event in map(json.loads, lines) if event["event"].startswith(name)]

    def check_not_failed(self):
        assert (self.popen.poll() or 0) <= 0, self.log()

    async def until(self, condition):
        return await until(lambda: self.check_not_failed() or condition(), self.log)

    async def logged(self, name, count=1):
        await self.until(lambda: len(self.events(name)) >= count)

    def get(self, path):
        """The status and the body."""
        port = self.events("serving")[0]["port"]
        try:
            with _DIRECT.open(f"http://127.0.0.1:{port}{path}", timeout=60) as reply:
                return reply.status, reply.read().decode()
        except urllib.error.HTTPError as error:
            with error:
                return error.code, error.read().decode()

    async def ready(self):
        await self.until(lambda: self.events("serving") and self.get("/readyz")[0] == 200)
        return self

    async def publishes(self):
        await self.until(
            lambda: self.events("serving") and self.metric("intertick_forecasts_total")
        )

    async def owns(self, count):
        await self.until(lambda: self.events("assigned") and len(self.partitions()) == count)

    def partitions(self):
        return self.events("assigned")[-1]["partitions"]

    def metric(self, name, **labels):
        return total(text_string_to_metric_families(self.get("/metrics")[1]), name, **labels)

    async def stop(self):
        self.popen.terminate()
        assert await asyncio.to_thread(self.popen.wait, 120) == 0, self.log()
        assert "Traceback" not in self.log(), self.log()

    def kill(self):
        self.popen.kill()
        self.popen.wait()


def without_last_snapshot(monkeypatch):
    """A stop then leaves the state as a kill would."""

    async def nothing(*_, **__):
        pass

    monkeypatch.setattr(PartitionWorker, "_save_all", nothing)


def total(families, name, **labels):
    samples = (sample for family in families for sample in family.samples)
    return sum(s.value for s in samples if s.name == name and labels.items() <= s.labels.items())


class InProcess:
    def __init__(self, service, task):
        self.service, self.task = service, task

    def metric(self, name, **labels):
        return total(self.service.metrics.registry.collect(), name, **labels)

    def check_not_failed(self):
        if self.task.done():
            self.task.result()

    async def until(self, condition):
        return await until(lambda: self.check_not_failed() or condition())


@asynccontextmanager
async def serving(desk, state=None, **settings):
    """A ready service. An error that stops it is raised here."""
    service = Service(desk.model_path, desk.settings(**settings), state)
    supervisor = service.supervisor(await service.prepare_topics())
    running = InProcess(service, asyncio.create_task(supervisor.run()))
    desk.services.append(running)
    try:
        await running.until(lambda: service.health.why_not_ready() is None)
        yield running
    finally:
        desk.services.remove(running)
        supervisor.stop()
        await running.task
