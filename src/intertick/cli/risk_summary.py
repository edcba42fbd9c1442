"""A `risk` fit as `show` prints it: its tails by name, since its raw parameters say little."""

import math

from intertick.cli.overview import table_lines
from intertick.engine.stored.fits import BaseFit, Fit
from intertick.models.risk.settings import Keys
from intertick.schema import level_name


def risk_summary(model: Keys, fit: BaseFit, horizon_names: tuple[str, ...]) -> str:
    values = model.parameter_values()
    constants = (fit.baseline.risk if isinstance(fit, Fit) else None) or {}
    limits, shortfalls = values["limits"], values["limits"] + values["excesses"]
    tails = [level_name(level) + side for level in model.levels for side in ("", "_short")]
    header = ["horizon", "usual sd", *(kind + tail for kind in ("var", "es") for tail in tails)]
    rows = []
    for name, limit, shortfall in zip(horizon_names, limits, shortfalls, strict=False):
        sd = f"{1e4 * math.sqrt(constants[name].variance):.3g} bps" if name in constants else None
        rows.append([name, sd, *(f"{multiple:.2f}" for multiple in (*limit, *shortfall))])
    if not isinstance(fit, Fit):  # each symbol learns its own usual sd
        del header[1]
        rows = [[row[0], *row[2:]] for row in rows]
    caption = "Value at risk and shortfall as fitted, in forecast standard deviations:"
    heading, _, *remarks = fit.result.summary().split("\n\n")
    return "\n\n".join([heading, "\n".join([caption, *table_lines(header, rows, 1)]), *remarks])
