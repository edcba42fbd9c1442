"""The checks and breaches of the forecaster named "risk": in an engine, and in the metrics."""

import numpy as np

from intertick.engine.live.live_models import LiveModels
from intertick.engine.model_file import unwrap


def breaches_in_state(models, ticks):
    """{field: [checks, breaches]} over all symbols, after one run through the ticks."""
    live = LiveModels(unwrap(models))
    live.run_frame(ticks)
    (risk,) = [each for each in live.forecasters if each.name == "risk"]
    states = [risk.filter_arrays(row)[1] for row in live.rows.values()]
    return {
        count.field: np.sum([state[[count.checks, count.breaches]] for state in states], axis=0)
        for count in risk.packed.breach_counts
    }


def breach_counters(worker, field):
    names = ("intertick_var_checks_total", "intertick_var_breaches_total")
    return [worker.metric(name, forecaster="risk", field=field) for name in names]
