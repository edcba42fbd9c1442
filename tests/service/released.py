"""What an operator's tools see of a running service, as plain data that a release stores."""

import json

from prometheus_client.parser import text_string_to_metric_families

import intertick as it
from tests.markets import config, market
from tests.service.workers import QUICK, Process


async def describe_service(desk):
    """Run `intertick serve` on some ticks and a bad message; list its routes and what it wrote."""
    ticks = market(days=1, pace=60.0).head(300)
    it.fit(ticks, config()).save(desk.model_path)
    await desk.feed(ticks)
    await desk.send([(b"A", b"not a tick")])
    service = await Process(desk, env=QUICK | {"INTERTICK_HEARTBEAT": "100ms"}).ready()
    await desk.caught_up()
    for name in (
        "heartbeats_total",
        "dead_letters_total",
        "calibration_samples",
        "symbols",
        "last_message_timestamp_seconds",
    ):
        await service.until(lambda name=name: service.metric(f"intertick_{name}"))
    await service.until(lambda: "\nintertick_lag_messages{" in service.get("/metrics")[1])
    routes = {path: service.get(path)[0] for path in ("/metrics", "/healthz", "/readyz")}
    families = list(text_string_to_metric_families(service.get("/metrics")[1]))
    await service.stop()
    records = [json.loads(message.value) for message in await desk.read(desk.output)]
    (letter,) = await desk.read(desk.dead_letters)
    return {
        "routes": routes,
        "metrics": {one.name: _metric(one) for one in families if one.name.startswith("intertick")},
        "forecast": list(next(record for record in records if "heartbeat" not in record)),
        "heartbeat": list(next(record for record in records if "heartbeat" in record)),
        "dead letter": list(json.loads(letter.value)),
    }


def _metric(family):
    labels = {}
    for sample in family.samples:
        for label, value in sample.labels.items():
            fixed = label in ("reason", "result", "le", "guarantee")
            labels[label] = sorted({*labels.get(label, ()), *[value] * fixed})
    series = sorted({sample.name for sample in family.samples})
    return {"type": family.type, "series": series, "labels": labels}
