"""Apache Kafka for tests and benchmarks, started through deploy/local-kafka."""

import os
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
