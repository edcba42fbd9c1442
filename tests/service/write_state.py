"""Write the fixture of a new version of the Kafka state: python -m tests.service.write_state.

A released version's file is never written again.
"""

import base64
import json
from itertools import chain
from pathlib import Path
from types import SimpleNamespace

import polars as pl

import intertick as it
from intertick.service.kafka.topics import Route, Topic
from intertick.service.partition import state
from intertick.service.partition.model_source import Deployed
from intertick.service.partition.partition import PartitionState
from intertick.service.settings import Messages
from tests.markets import SECOND, config, market, ns, table
from tests.service.desk import as_records


def write():
    """B is forgotten by the second snapshot, and comes back. X and Y are not in the model file."""
    settings = config(model={"kind": "hazard", "hidden": 2}, shared=True)
    models = it.fit(market(days=1, pace=60.0), settings | {"symbols": {"forget_after": "30s"}})
    start, name = ns("2024-03-08 10:00"), f"v{state.VERSION}"
    symbols = "ABX" + 13 * "AX" + "YXBAXYB"
    ticks = table([it.Tick(s, start + 5 * n * SECOND, 100.0, 1.0) for n, s in enumerate(symbols)])
    messages = [
        SimpleNamespace(offset=offset, timestamp=None, key=key, value=value)
        for offset, (key, value) in enumerate(as_records(ticks))
    ]
    route = Route(f"{name}-group", *[Topic(f"{name}-ticks", 1, 1)] * 4)
    partition, records = (
        PartitionState.first(route, Deployed.compile(models), Messages(), 0, {}),
        [],
    )
    for end in (3, 29):
        partition.process(messages[partition.position : end], end)
        records += chain(*partition.take_snapshot().pieces)
    partition.process(messages[29:31], 31)
    records += state.checkpoint_records(partition.checkpoint(exact=True))
    fixture = {
        "ticks": ticks.with_columns(pl.col("time").cast(int)).to_dict(as_series=False),
        "state": {key.decode(): each and base64.b64encode(each).decode() for key, each in records},
    }
    assert fixture["state"]["symbol/B#0"] is None
    with (Path(__file__).parent / f"state_{name}.json").open("x") as file:
        print(json.dumps(fixture), file=file)


if __name__ == "__main__":
    write()
