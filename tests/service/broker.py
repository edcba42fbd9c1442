"""Apache Kafka for tests and benchmarks, started through deploy/local-kafka."""

import os
import random
import re
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

LOCAL_KAFKA = Path(__file__).parents[2] / "deploy" / "local-kafka"
# Halves the processor time of a short-lived broker, at the cost of its top speed.
QUICK_START = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC"


def missing_tools():
    return [tool for tool in ("java", "mvn") if not shutil.which(tool)]


def free_ports(count):
    with ExitStack() as stack:
        sockets = [stack.enter_context(socket.socket()) for _ in range(count)]
        for one in sockets:
            one.bind(("127.0.0.1", 0))
        return [one.getsockname()[1] for one in sockets]


def free_ports_in_a_row(count):
    """The first of them. It is below those that connections take while a broker is down."""
    while True:
        first = random.SystemRandom().randrange(20_000, 32_000)
        with ExitStack() as stack, suppress(OSError):
            for port in range(first, first + count):
                stack.enter_context(socket.socket()).bind(("127.0.0.1", port))
            return first


class Broker:
    """A context manager. Its data stay in `folder`, so it can be stopped and started again."""

    def __init__(self, folder, *options, port=None, java_options=QUICK_START):
        self.folder = Path(folder)
        self.port = port or free_ports(1)[0]
        self.address = f"127.0.0.1:{self.port}"
        self._options = ["--set", "group.min.session.timeout.ms=1000", *options]
        self._java_options = java_options

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()

    def start(self):
        log = self.folder / "kafka.log"
        where = ["--port", str(self.port), "--data", self.folder / "kafka"]
        with log.open("w") as output:
            self._process = subprocess.Popen(
                [sys.executable, LOCAL_KAFKA, *where, *self._options],
                stdout=output,
                stderr=output,
                env=os.environ | {"JAVA_OPTS": self._java_options},
                start_new_session=True,
            )
        deadline = time.monotonic() + 600  # the first run fetches the jars
        try:
            while "Kafka is ready" not in log.read_text():
                assert self._process.poll() is None, log.read_text()
                assert time.monotonic() < deadline, log.read_text()
                time.sleep(0.1)
        except BaseException:
            self.kill()
            raise

    def stop(self):
        self._process.terminate()
        self._process.wait(120)

    def kill(self):
        with suppress(ProcessLookupError):
            os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()

    @contextmanager
    def frozen(self):
        os.killpg(self._process.pid, signal.SIGSTOP)
        try:
            yield
        finally:
            os.killpg(self._process.pid, signal.SIGCONT)


class ThreeBrokers(Broker):
    """A cluster. Its brokers are numbered from 1, as in Kafka's metadata."""

    # Kafka's defaults take 9 s to notice that a broker has gone, and 5 minutes to give it back its
    # partitions.
    SETTINGS = (
        "broker.session.timeout.ms=3000",
        "broker.heartbeat.interval.ms=500",
        "leader.imbalance.check.interval.seconds=1",
    )

    def __init__(self, folder, *options):
        settings = [f"--set={setting}" for setting in self.SETTINGS]
        super().__init__(folder, "--brokers=3", *settings, *options, port=free_ports_in_a_row(3))
        self.address = ",".join(f"127.0.0.1:{self.port + index}" for index in range(3))

    def log(self):
        return (self.folder / "kafka.log").read_text()

    def pid(self, number):
        return int(re.findall(rf"Broker {number} on \S+ is process (\d+)", self.log())[-1])

    def end_one(self, number, how=signal.SIGKILL):
        """Returns once the process has gone. SIGTERM makes it hand over its partitions first."""
        with self._until_it_says(f"Broker {number} has ended"):
            os.kill(self.pid(number), how)

    def start_ended(self):
        """Returns once every replica is in sync again."""
        with self._until_it_says("Kafka is ready"):
            self._process.send_signal(signal.SIGUSR1)

    @contextmanager
    def one_frozen(self, number):
        pid = self.pid(number)
        os.kill(pid, signal.SIGSTOP)
        try:
            yield
        finally:
            os.kill(pid, signal.SIGCONT)

    @contextmanager
    def _until_it_says(self, words):
        before, deadline = self.log().count(words), time.monotonic() + 240
        yield
        while self.log().count(words) == before:
            assert self._process.poll() is None, self.log()
            assert time.monotonic() < deadline, self.log()
            time.sleep(0.05)
