"""A steady feed, and a reader that times the silences on each partition.

Both are librdkafka's clients with short timeouts, each on a thread. So a fault in the service's
client library cannot hide in them, and they add little silence of their own.
"""

import json
import logging
import threading
import time

from confluent_kafka import OFFSET_BEGINNING, Consumer, Producer, TopicPartition

from intertick.service.feeding import partition_of
from tests.service.desk import as_records

STEP_SECONDS = 0.1
QUICK_TO_RECOVER = {
    "socket.timeout.ms": 1500,
    "socket.connection.setup.timeout.ms": 1500,
    "topic.metadata.refresh.interval.ms": 500,
    "reconnect.backoff.max.ms": 500,
    "logger": logging.getLogger("librdkafka"),
}


class Background(threading.Thread):
    """A context manager that repeats `step` until it ends."""

    def __init__(self):
        super().__init__(daemon=True)
        self._ending = threading.Event()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self._ending.set()
        self.join()

    def run(self):
        while not self._ending.is_set():
            self.step()


class Feed(Background):
    """Sends `rate` ticks a second. `newest` is the time of each partition's last one."""

    def __init__(self, desk, ticks, rate):
        super().__init__()
        self.newest, self.sent = [0] * desk.partitions, 0
        self._desk, self._errors = desk, []
        self._pieces = ticks.iter_slices(round(rate * STEP_SECONDS))
        self._due = time.monotonic()
        settings = {"enable.idempotence": True, "request.timeout.ms": 1500, "linger.ms": 2}
        self._producer = Producer(QUICK_TO_RECOVER | settings | {"bootstrap.servers": desk.address})

    def seconds_to_next_piece(self):
        return max(0, self._due - time.monotonic())

    def step(self):
        time.sleep(self.seconds_to_next_piece())
        self._due += STEP_SECONDS
        piece = next(self._pieces)
        for (key, value), at in zip(as_records(piece), piece["time"].dt.epoch("ns"), strict=True):
            number = partition_of(key, self._desk.partitions)
            self._producer.produce(self._desk.input, value, key, number, on_delivery=self._note)
            self.newest[number] = at
        self.sent += len(piece)
        self._producer.poll(0)

    def _note(self, error, _message):
        if error:
            self._errors.append(error)

    def check_delivered(self):
        assert self._producer.flush(60) == 0 and not self._errors, f"the feed: {self._errors[:3]}"


class Reader(Background):
    """Follows the committed records of the input and the output."""

    def __init__(self, desk):
        super().__init__()
        self.forecasts = 0
        self._output, self._latest = desk.output, {}
        self._lock = threading.Lock()
        topics = desk.input, desk.output
        places = [(topic, number) for topic in topics for number in range(desk.partitions)]
        self._heard = dict.fromkeys(places, time.monotonic())
        self._longest = dict.fromkeys(topics, 0.0)
        settings = {
            "bootstrap.servers": desk.address,
            "group.id": "unused",
            "enable.auto.commit": False,
            "auto.offset.reset": "error",
            "isolation.level": "read_committed",
            "fetch.wait.max.ms": 100,
            "fetch.error.backoff.ms": 100,
        }
        self._consumer = Consumer(QUICK_TO_RECOVER | settings)
        self._consumer.assign([TopicPartition(*place, OFFSET_BEGINNING) for place in places])

    def step(self):
        message = self._consumer.poll(0.1)
        if message is None:
            return
        if message.error():
            logging.getLogger("librdkafka").warning("the reader: %s", message.error())
            return
        topic, number, now = message.topic(), message.partition(), time.monotonic()
        with self._lock:
            self._longest[topic] = max(self._longest[topic], now - self._heard[topic, number])
            self._heard[topic, number] = now
        if topic == self._output:
            self._latest[number] = message.value()
            self.forecasts += 1

    def latest(self, number):
        """A partition's last forecast, or None."""
        return json.loads(self._latest.get(number, "null"))

    def take_silences(self):
        """For the input and the output, any partition's longest since the last call."""
        with self._lock:
            longest, self._longest = self._longest, dict.fromkeys(self._longest, 0.0)
            for (topic, _), heard in self._heard.items():
                longest[topic] = max(longest[topic], time.monotonic() - heard)
        return tuple(longest.values())
