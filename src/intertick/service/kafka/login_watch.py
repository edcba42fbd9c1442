"""Keep a running worker's credentials fresh, and report when Kafka stops taking them."""

import asyncio
import logging
from contextlib import suppress

from intertick.service.kafka.diagnosis import Unreachable
from intertick.service.kafka.dialer import Dialer
from intertick.service.logs import log
from intertick.service.outages import Outages

_OUTAGE = "login"
_LOOK_SECONDS = 0.2


async def watch_login(dialer: Dialer, outages: Outages) -> None:
    """Run until cancelled. Each change is logged once, however many connections meet it."""
    await asyncio.gather(_renew(dialer), _report(dialer, outages), retry_login(dialer))


async def _renew(dialer: Dialer) -> None:
    known = None
    while True:
        dialer.login.renew_if_due()
        if (problem := dialer.login.problem()) != known:
            if known := problem:
                log("cannot renew the credentials", logging.WARNING, error=problem)
            else:
                log("renewed the credentials")
        await asyncio.sleep(_LOOK_SECONDS)


async def _report(dialer: Dialer, outages: Outages) -> None:
    failing = False
    while True:
        if failure := dialer.login_failure:
            outages.begin(_OUTAGE, f"cannot log in to Kafka: {failure.cause}")
            if not failing:
                log("cannot log in to Kafka", logging.ERROR, error=str(failure))
        elif failing:
            outages.end(_OUTAGE)
            log("logged in to Kafka again")
        failing = failure is not None
        await asyncio.sleep(_LOOK_SECONDS)


async def retry_login(dialer: Dialer) -> None:
    """Old connections may work on, and then nothing else would find that the login is mended."""
    while True:
        if dialer.login_failure:
            with suppress(Unreachable):
                await dialer.ask_seeds()
        await asyncio.sleep(_LOOK_SECONDS)
