"""Say so when a producer's open transaction holds back the input."""

import logging
import time
from dataclasses import dataclass

from intertick.service.logs import log


@dataclass(frozen=True)
class Ends:
    """Where an input partition ends. The two differ while a transaction is open."""

    stable: int  # the last stable offset, up to which a worker may read
    written: int  # the high watermark


@dataclass
class _Hold:
    offset: int
    since: float
    is_reported: bool = False


class OpenTransactions:
    """A feed that commits as it goes always has one open, so only one that lasts is reported."""

    def __init__(self, patience: float) -> None:
        self._patience = patience
        self._holds: dict[int, _Hold] = {}

    def observe(self, partitions: dict[int, Ends]) -> None:
        now, before, self._holds = time.monotonic(), self._holds, {}
        for number, ends in partitions.items():
            hold = before.get(number)
            if hold and hold.offset != ends.stable:
                if hold.is_reported:
                    log("the open transaction has ended", partition=number)
                hold = None
            if ends.written <= ends.stable:
                continue
            self._holds[number] = hold = hold or _Hold(ends.stable, now)
            if not hold.is_reported and now - hold.since > self._patience:
                hold.is_reported = True
                log(
                    "an open transaction holds back the input",
                    logging.WARNING,
                    partition=number,
                    offset=ends.stable,
                    waiting=ends.written - ends.stable,
                    cure="have its producer commit or abort; kafka-transactions.sh finds it",
                )
