"""The faults of `service_faults`. Each checks that it took effect, and ends when all is well."""

import asyncio
import inspect
import os
import signal
import subprocess
import sys
import time

import numpy as np
from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient

from benchmarks.common import ROOT
from benchmarks.service_traffic import QUICK_TO_RECOVER
from tests.service.workers import Process

PATIENCE = 120
# About as long as a transaction takes.
AIM_SECONDS = 0.04


class Spare(Process):
    """A worker that has paid for its imports, and does not touch Kafka until `go`."""

    def __init__(self, desk, env):
        self.name = f"serve-{len(desk.processes)}"
        self._log = desk.folder / f"{self.name}.log"
        launcher = [sys.executable, "-m", "benchmarks.spare_worker", desk.model_path]
        route = ["--brokers", desk.address, "--input", desk.input, "--output", desk.output]
        with self._log.open("w") as output:
            self.popen = subprocess.Popen(
                [*launcher, "serve", "-m", desk.model_path, *route, "--metrics-port", "0"],
                cwd=ROOT,
                stdin=subprocess.PIPE,
                stderr=output,
                env=os.environ | env,
            )
        desk.processes.append(self)

    def go(self):
        with self.popen.stdin as line:
            line.write(b"go\n")

    async def stop(self):
        """A traceback in the log is left for the end of the run to report."""
        self.popen.terminate()
        assert await asyncio.to_thread(self.popen.wait, PATIENCE) == 0, self.log()[-500:]

    def partitions(self):
        return super().partitions() if self.events("assigned") else []


class Faults:
    """Two or three workers, three brokers and the model files that take turns."""

    def __init__(self, desk, cluster, feed, reader, model_files, env, random):
        self.desk, self.cluster, self.feed, self.reader = desk, cluster, feed, reader
        self.deployed = [0]  # the number of each model file that has been in force
        self.workers = []
        self._files, self._env, self._random = model_files, env, random
        self._spares = [Spare(desk, env) for _ in range(2)]
        self._admin = AdminClient(QUICK_TO_RECOVER | {"bootstrap.servers": desk.address})

    async def worker_joins(self):
        worker = self._spares.pop(0)
        worker.go()
        self.workers.append(worker)
        await self._shared_out()
        self._spares.append(Spare(self.desk, self._env))
        return worker.name

    async def worker_leaves(self):
        worker = await self._take_worker()
        await worker.stop()
        assert worker.events("stopped")
        await self._shared_out()
        return worker.name

    async def worker_killed(self):
        worker = await self._take_worker()
        await self._kill_and_replace(worker)
        return worker.name

    async def worker_frozen(self):
        """It wakes with old state and the belief that it still owns its partitions."""
        worker = await self._take_worker()
        worker.popen.send_signal(signal.SIGSTOP)
        await self._shared_out()
        await self.flowing()
        assignments = len(worker.events("assigned"))
        worker.popen.send_signal(signal.SIGCONT)
        self.workers.append(worker)
        await self._until(lambda: len(worker.events("assigned")) > assignments, "it to rejoin")
        await self._shared_out()
        return worker.name

    async def model_changed(self):
        self._deploy(self.workers)
        return await self._in_force()

    async def worker_killed_in_a_model_change(self):
        worker = await self._take_worker()
        switches = len(worker.events("model in force"))
        self._deploy([*self.workers, worker])
        await self._until(
            lambda: len(worker.events("model in force")) > switches, "a switch", pause=0.005
        )
        await self._kill_and_replace(worker)
        return f"{worker.name}, {await self._in_force()}"

    async def broker_killed(self):
        return await self._end_broker(signal.SIGKILL)

    async def broker_restarted(self):
        return await self._end_broker(signal.SIGTERM)

    async def broker_frozen(self):
        number = await self._take_broker()
        with self.cluster.one_frozen(number):
            await self._flowing_without(number)
        await self.cluster_whole()
        return f"broker {number}"

    async def flowing(self):
        """Until every partition has published a tick that is fed after this call."""
        await self._published([at + 1 for at in self.feed.newest])

    async def drained(self):
        await self._published(self.feed.newest)

    async def cluster_whole(self):
        def is_whole(partition):
            return len(partition.isrs) == 3 and partition.leader == partition.replicas[0]

        await self._until(lambda: self._all_partitions(is_whole), "Kafka to be whole", pause=0.2)

    async def _published(self, times):
        def has_reached(number):
            record = self.reader.latest(number)
            return record and np.datetime64(record["time"][:-1]).astype(int) >= times[number]

        await self._until(lambda: all(map(has_reached, range(len(times)))), "forecasts")

    async def _until(self, condition, what, pause=0.05):
        deadline = time.monotonic() + PATIENCE
        while not (await held if inspect.isawaitable(held := condition()) else held):
            for worker in self.workers:
                assert worker.popen.poll() is None, f"{worker.name} exited: {worker.log()[-500:]}"
            assert time.monotonic() < deadline, f"waited {PATIENCE} s for {what}"
            await asyncio.sleep(pause)

    async def _aim(self):
        """Wait for a moment at which transactions are likely to be open."""
        delay = self._random.uniform(0, AIM_SECONDS)
        await asyncio.sleep(self.feed.seconds_to_next_piece() + delay)

    async def _take_worker(self):
        await self._shared_out()
        await self._aim()
        return self.workers.pop(self._random.randrange(len(self.workers)))

    async def _shared_out(self):
        """Until each worker has some partitions and runs them, and none is left over."""

        def is_settled():
            shares = [worker.partitions() for worker in self.workers]
            owned = sorted(number for share in shares for number in share)
            is_divided = all(shares) and owned == list(range(self.desk.partitions))
            return is_divided and all(worker.get("/readyz")[0] == 200 for worker in self.workers)

        await self._until(is_settled, "the workers to share out the partitions")

    async def _kill_and_replace(self, worker):
        worker.kill()
        assert worker.popen.returncode == -signal.SIGKILL
        await self._shared_out()
        await self.flowing()
        await self.worker_joins()

    def _deploy(self, workers):
        self.deployed.append((self.deployed[-1] + 1) % len(self._files))
        self._files[self.deployed[-1]].save(self.desk.model_path)
        for worker in workers:
            worker.popen.send_signal(signal.SIGHUP)

    async def _in_force(self):
        wanted = self._files[self.deployed[-1]].id

        def switched():
            return sum(one.metric("intertick_model_info", model_id=wanted) for one in self.workers)

        await self._until(lambda: switched() == self.desk.partitions, "the new model")
        return f"model {wanted}"

    async def _take_broker(self):
        """Any of them: each leads a partition of the input, of the output and of the state."""
        await self.cluster_whole()
        await self._aim()
        return self._random.randint(1, 3)

    async def _end_broker(self, how):
        number = await self._take_broker()
        await asyncio.to_thread(self.cluster.end_one, number, how)
        await self._flowing_without(number)
        await asyncio.to_thread(self.cluster.start_ended)
        await self.cluster_whole()
        return f"broker {number}"

    async def _flowing_without(self, number):
        def is_without(partition):
            return partition.leader not in (number, -1) and number not in partition.isrs

        await self._until(lambda: self._all_partitions(is_without), "new leaders", pause=0.2)
        await self.flowing()

    async def _all_partitions(self, test):
        try:
            topics = (await asyncio.to_thread(self._admin.list_topics, timeout=1)).topics
        except KafkaException:
            return False
        return all(test(each) for topic in topics.values() for each in topic.partitions.values())
