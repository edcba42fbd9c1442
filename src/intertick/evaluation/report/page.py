"""Filling the report's template."""

from collections.abc import Iterator, Mapping, Sequence
from importlib.resources import files
from itertools import cycle
from typing import Any

import jinja2
import numpy as np
import polars as pl

from intertick.engine.config import Forecaster
from intertick.evaluation.contests import HISTOGRAM, SIGNIFICANCE
from intertick.evaluation.findings import Findings
from intertick.evaluation.report import canvas, clock_plots, risk_plots, symbol_plots
from intertick.evaluation.report.canvas import Key, Plot
from intertick.evaluation.report.clock_plots import Series
from intertick.evaluation.risk.contests import AVERAGE, CONSTANT
from intertick.evaluation.tables import pooled, risk_overview, shown
from intertick.evaluation.verdict import IN_DOUBT, Verdict
from intertick.numerics.jit import Floats, Ints
from intertick.schema import span_seconds
from intertick.version import __version__

# Plots over time cost time and bytes for each symbol, so only this many get them.
_MOST_PLOTTED = 6
_LOSS_NAMES = {"log_score": "log score", "qlike": "QLIKE", "mse": "MSE", "mae": "MAE"}


def render(
    tables: Mapping[str, pl.DataFrame],
    risk_verdicts: Sequence[Verdict],
    verdicts: Sequence[Verdict],
    warnings: Sequence[str],
    findings: Findings,
) -> str:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = files(__package__).joinpath("template.html").read_text("utf-8")
    page = _Page(tables, findings)
    with canvas.style(), np.errstate(all="ignore"):
        risk = page.risk() if findings.risk_curves else None
        clocks = [page.clock(name, members) for name, members in findings.clocks.items()]
        plotted = {symbol: list(page.over_time(symbol)) for symbol in page.symbols_to_plot()}
    return environment.from_string(template).render(
        version=__version__,
        findings=findings,
        warnings=warnings,
        risk_verdicts=risk_verdicts,
        risk=risk,
        verdicts=verdicts,
        clocks=clocks,
        plotted=plotted,
        symbols=list(page.symbols()),
        colours=page.colours,
        loss_names=_LOSS_NAMES,
        significance=SIGNIFICANCE,
        shown=shown,
        outline=_outline,
    )


class _Page:
    def __init__(self, tables: Mapping[str, pl.DataFrame], findings: Findings) -> None:
        self._tables, self._findings = dict(tables), findings
        # These tables repeat some risk scores, which the page shows in their own.
        for name in ("coverage", "losses", "comparisons"):
            self._tables[name] = tables[name].filter(~pl.col("field").str.contains(r"^(sd_|var\d)"))
        self._session = findings.models.config.session
        names = [each.name for members in findings.clocks.values() for each in members]
        self.colours = dict(
            zip(dict.fromkeys([*findings.risk_curves, *names]), cycle(canvas.COLOURS))
        )
        self.colours |= {HISTOGRAM: canvas.GREY, CONSTANT: canvas.GREY, AVERAGE: canvas.INK}

    def risk(self) -> dict[str, Any]:
        scores, breaches = self._tables["risk"], self._tables["breaches"]
        plots: list[Plot] = []
        means = scores.group_by("forecaster", "horizon", maintain_order=True).agg(
            pl.col("n").sum(), pl.mean("variance_ratio", "qlike", "gain", "average_gain")
        )
        for name, by_symbol in self._findings.risk_curves.items():
            curves = list(by_symbol.values())
            plots += risk_plots.breaches_through_the_day(name, curves, self._session)
            plots.append(risk_plots.calibration(name, curves))
        if len(known := means.drop_nulls("gain")):
            gains = {
                Key(name, self.colours[name]): dict(own.select("horizon", "gain").rows())
                for own in known.partition_by("forecaster", maintain_order=True)
                if (name := own["forecaster"][0])
            }
            gains[Key("moving average", canvas.INK)] = dict(known["horizon", "average_gain"].rows())
            plots.insert(0, risk_plots.gains_by_horizon(gains))
        rates = breaches.group_by("forecaster", "field", "side", maintain_order=True).agg(
            pl.col("n", "breaches").sum(),
            pl.mean("rate", "constant_rate", "average_rate", "shortfall_ratio"),
            pl.mean("^.*quantile_loss$"),
        )
        is_single = len(self._findings.symbols) == 1
        return {
            "plots": plots,
            "risk": (scores if is_single else means).to_dicts(),
            "breaches": (breaches if is_single else rates).to_dicts(),
            "overview": risk_overview(scores, breaches).rows_by_key("symbol", named=True),
        }

    def clock(self, name: str, members: Sequence[Forecaster]) -> dict[str, Any]:
        names, series = [each.name for each in members], self._series(members)
        own = {
            title: table.filter(pl.col("forecaster").is_in(names))
            for title, table in self._tables.items()
        }
        return {
            "name": name,
            "titles": {each.name: self._model_title(each) for each in members},
            "calibration": list(clock_plots.calibration(series, _histogram(own["horizons"]))),
            "pit": [*clock_plots.pit_histograms(series), clock_plots.autocorrelation(series)],
            "shapes": [
                *clock_plots.seasonal(series, self._session),
                *clock_plots.hazards(series),
                *_gains(series, own["ranking"], own["comparisons"]),
            ],
            "horizons": pooled(own["horizons"], "horizon").to_dicts(),
            "coverage": pooled(own["coverage"], "field").to_dicts(),
            "losses": pooled(own["losses"], "field").to_dicts(),
        }

    def symbols_to_plot(self) -> list[str]:
        """The busiest symbols, then those of the rest that gain least over the baseline."""
        scores = self._tables["scores"].select(
            "symbol", "spells", gain=pl.col("log_score") - pl.col("histogram_log_score")
        )
        if scores.is_empty():  # of risk alone
            fitted = self._findings.models.symbols
            scores = (
                self._tables["risk"].group_by("symbol", maintain_order=True).agg(pl.mean("gain"))
            )
            scores = scores.with_columns(
                spells=pl.Series([fitted[symbol].profile.ticks for symbol in scores["symbol"]])
            )
        traits = scores.group_by("symbol", maintain_order=True).max()
        traits = traits.sort("spells", descending=True, maintain_order=True)
        half = _MOST_PLOTTED // 2
        weakest = traits[half:].sort("gain", nulls_last=True, maintain_order=True)
        return [*traits["symbol"][:half], *weakest["symbol"][:half]]

    def over_time(self, symbol: str) -> Iterator[Plot]:
        for name, by_symbol in self._findings.risk_curves.items():
            if curves := by_symbol.get(symbol):
                yield from risk_plots.bands(
                    name, self.colours[name], curves, self._session.timezone
                )
        for clock, members in self._findings.clocks.items():
            if series := self._series(members, symbol):
                yield from symbol_plots.over_time(clock, series, self._session.timezone)

    def symbols(self) -> Iterator[dict[str, Any]]:
        rows = {
            name: table.rows_by_key("symbol", named=True)
            for name, table in self._tables.items()
            if "symbol" in table.columns
        }
        for symbol in self._findings.symbols:
            own = {name: by_symbol.get(symbol, []) for name, by_symbol in rows.items()}
            # The MSE and MAE tests would treble the page's size; `--json` has them.
            own["comparisons"] = [
                row for row in own["comparisons"] if row["loss"] not in ("mse", "mae")
            ]
            yield {"name": symbol, **own}

    def _series(self, members: Sequence[Forecaster], symbol: str | None = None) -> list[Series]:
        """A Series for each forecaster that has curves for `symbol`, or for any if it is None."""
        series, widths = [], np.linspace(2.2, 1.2, len(members)) if len(members) > 1 else [1.6]
        for each, width in zip(members, widths, strict=True):
            by_symbol = self._findings.curves[each.name].items()
            if curves := [own for name, own in by_symbol if symbol in (None, name)]:
                series.append(Series(each, self.colours[each.name], curves, width))
        return series

    def _model_title(self, forecaster: Forecaster) -> str:
        fitted, name = self._findings.models.symbols, forecaster.name
        titles = {fitted[symbol].fits[name].report.title for symbol in self._findings.curves[name]}
        return titles.pop() if len(titles) == 1 else f"{forecaster.model.kind}, varying by symbol"


def _histogram(horizons: pl.DataFrame) -> dict[float, Floats]:
    """The horizons whose outcome was in doubt, each with the histogram's points."""
    horizons = horizons.filter(IN_DOUBT.any().over("horizon"))
    points = horizons.unique(["symbol", "horizon"], maintain_order=True)
    return {
        span_seconds(str(name)): part.select("histogram_forecast", "observed").to_numpy().T
        for (name,), part in points.group_by("horizon", maintain_order=True)
    }


def _gains(series: Sequence[Series], ranking: pl.DataFrame, tests: pl.DataFrame) -> Iterator[Plot]:
    if len(ranking) and ranking["symbols"].to_numpy().max() > 1:
        field, loss = ranking["field"][0], ranking["loss"][0]
        tests = tests.filter(against=HISTOGRAM, field=field, loss=loss).drop_nulls("gain")
        gains = {
            str(name): part["gain"].to_numpy() for (name,), part in tests.group_by("forecaster")
        }
        yield clock_plots.gains(series, gains, _LOSS_NAMES[loss])


def _outline(counts: Ints) -> str:
    """An SVG path of a PIT histogram, 40 units high, on which uniform is half way up."""
    heights = np.minimum(20 * counts / counts.mean(), 40).round().astype(int)
    return "M0 40" + "".join(f"V{40 - height}h1" for height in heights) + "V40z"
