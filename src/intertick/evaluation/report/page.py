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
from intertick.evaluation.findings import Findings, Refits
from intertick.evaluation.report import (
    backtest_plots,
    canvas,
    clock_plots,
    market_plots,
    risk_plots,
    symbol_plots,
)
from intertick.evaluation.report.canvas import Key, Plot
from intertick.evaluation.report.clock_plots import Series
from intertick.evaluation.risk.contests import AVERAGE, CONSTANT
from intertick.evaluation.standings import FEWEST_EVENTS, HAS_ENOUGH, extremes
from intertick.evaluation.tables import LOSS_NAMES, mean_of, pooled, risk_overview, shown
from intertick.evaluation.verdict import IN_DOUBT, Verdict
from intertick.numerics.jit import Floats, Ints
from intertick.schema import span_seconds
from intertick.version import __version__

# All the scores of one symbol take about 10 KB, so with more symbols only a few get them.
_MOST_IN_DETAIL = 60
_FEWEST_FOR_A_SPREAD = 10
_EXTREMES = 5
_MOST_DOTS = 150


def render(
    tables: Mapping[str, pl.DataFrame],
    risk_verdicts: Sequence[Verdict],
    verdicts: Sequence[Verdict],
    warnings: Sequence[str],
    findings: Findings,
    refits: Refits | None,
) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(
            lambda name: files(__package__).joinpath(name).read_text("utf-8")
        ),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = _Page(tables, findings)
    with canvas.style(), np.errstate(all="ignore"):
        risk = page.risk() if findings.risk_curves else None
        clocks = [page.clock(name, members) for name, members in findings.clocks.items()]
        plotted = {symbol: list(page.over_time(symbol)) for symbol in findings.plotted}
        market = page.market()
        contests = list(backtest_plots.contests(refits, page.colours)) if refits else []
    return environment.get_template("template.html").render(
        backtest=refits,
        refits=contests,
        version=__version__,
        findings=findings,
        warnings=warnings,
        risk_verdicts=risk_verdicts,
        risk=risk,
        verdicts=verdicts,
        clocks=clocks,
        plotted=plotted,
        market=market,
        symbols=list(page.symbols()),
        index=page.index(),
        fewest_events=FEWEST_EVENTS,
        colours=page.colours,
        loss_names=LOSS_NAMES,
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
        # A backtest's days may have a forecaster that no symbol's own scores have.
        names += [each.name for each in findings.models.config.forecasters]
        self.colours = dict(
            zip(dict.fromkeys([*findings.risk_curves, *names]), cycle(canvas.COLOURS))
        )
        self.colours |= {HISTOGRAM: canvas.GREY, CONSTANT: canvas.GREY, AVERAGE: canvas.INK}
        self._extremes = extremes(tables["by_symbol"], _EXTREMES)
        self._detailed = findings.symbols
        if len(findings.symbols) > _MOST_IN_DETAIL:
            named = (name for pair in self._extremes for rows in pair for name in rows["symbol"])
            self._detailed = sorted({*findings.plotted, *named})

    def market(self) -> dict[str, Any] | None:
        """The spread over the symbols, and the groups of a shared fit."""
        leads = self._tables["by_symbol"].filter(pl.col("events") > 0)
        is_many = len(self._findings.symbols) >= _FEWEST_FOR_A_SPREAD
        if leads.is_empty() or not (is_many or self._findings.models.shared):
            return None
        parts = leads.partition_by("forecaster", "rival", maintain_order=True) if is_many else []
        return {
            "plots": [
                market_plots.leads_by_activity(
                    own, self.colours[own["forecaster"][0]], LOSS_NAMES[own["loss"][0]]
                )
                for own in parts
            ],
            "groups": self._tables["by_group"].to_dicts(),
            "extremes": [[rows.to_dicts() for rows in pair] for pair in self._extremes if is_many],
        }

    def index(self) -> dict[str, Any] | None:
        """Every symbol's leads in one short row, if not every symbol is given in detail."""
        if len(self._detailed) == len(self._findings.symbols):
            return None
        leads = self._tables["by_symbol"]
        columns = leads.select("forecaster", "rival").unique(maintain_order=True).rows()
        blank: list[Any] = [0, *[None] * len(columns)]
        rows = {symbol: blank.copy() for symbol in self._findings.symbols}
        for symbol, events, lead, *key in leads[
            "symbol", "events", "lead", "forecaster", "rival"
        ].rows():
            rows[symbol][0] = max(rows[symbol][0], events)
            rows[symbol][1 + columns.index(tuple(key))] = lead
        return {"forecasters": [name for name, _ in columns], "rows": rows}

    def risk(self) -> dict[str, Any]:
        scores, breaches = self._tables["risk"], self._tables["breaches"]
        plots: list[Plot] = []
        by_n = any(name in self._findings.models.shared for name in self._findings.risk_curves)
        means = scores.group_by("forecaster", "horizon", maintain_order=True).agg(
            pl.col("n").sum(),
            *mean_of("variance_ratio", "qlike", "gain", "average_gain", by_n=by_n),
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
            *mean_of("rate", "constant_rate", "average_rate", "shortfall_ratio", by_n=by_n),
            *mean_of(*(name for name in breaches.columns if name.endswith("_loss")), by_n=by_n),
        )
        is_single = len(self._findings.symbols) == 1
        return {
            "plots": plots,
            "risk": (scores if is_single else means).to_dicts(),
            "breaches": (breaches if is_single else rates).to_dicts(),
            "overview": self._detailed_rows(risk_overview(scores, breaches)),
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
                *_gains(series, own["by_symbol"].filter(rival=HISTOGRAM)),
            ],
            "horizons": pooled(own["horizons"], "horizon").to_dicts(),
            "coverage": pooled(own["coverage"], "field").to_dicts(),
            "losses": pooled(own["losses"], "field").to_dicts(),
        }

    def over_time(self, symbol: str) -> Iterator[Plot]:
        curves, zone = self._findings.plotted[symbol], self._session.timezone
        for name, bands in curves.bands.items():
            yield from risk_plots.bands(name, self.colours[name], bands, zone)
        for clock, members in self._findings.clocks.items():
            lines = [
                (each, curves.timelines[each.forecaster.name])
                for each in self._series(members)
                if each.forecaster.name in curves.timelines
            ]
            # In a backtest, a forecaster that lacked a fit on some days needs an axis of its own.
            for extent in dict.fromkeys(line.extent for _, line in lines):
                alike = [pair for pair in lines if pair[1].extent == extent]
                yield from symbol_plots.over_time(clock, alike, zone)

    def symbols(self) -> Iterator[dict[str, Any]]:
        rows = {
            name: self._detailed_rows(table)
            for name, table in self._tables.items()
            if "symbol" in table.columns
        }
        for symbol in self._detailed:
            own = {name: by_symbol.get(symbol, []) for name, by_symbol in rows.items()}
            # The MSE and MAE tests would treble the page's size; `--json` has them.
            own["comparisons"] = [
                row for row in own["comparisons"] if row["loss"] not in ("mse", "mae")
            ]
            yield {"name": symbol, **own}

    def _detailed_rows(self, table: pl.DataFrame) -> dict[str, list[dict[str, Any]]]:
        return table.filter(pl.col("symbol").is_in(self._detailed)).rows_by_key(
            "symbol", named=True
        )

    def _series(self, members: Sequence[Forecaster]) -> list[Series]:
        widths = np.linspace(2.2, 1.2, len(members)) if len(members) > 1 else [1.6]
        curves = self._findings.curves
        return [
            Series(each, self.colours[each.name], list(curves[each.name].values()), width)
            for each, width in zip(members, widths, strict=True)
        ]

    def _model_title(self, forecaster: Forecaster) -> str:
        titles = {each.title for each in self._findings.curves[forecaster.name].values()}
        return titles.pop() if len(titles) == 1 else f"{forecaster.model.kind}, varying by symbol"


def _histogram(horizons: pl.DataFrame) -> dict[float, Floats]:
    """The horizons whose outcome was in doubt, each with the histogram's points."""
    horizons = horizons.filter(IN_DOUBT.any().over("horizon"))
    points = horizons.unique(["symbol", "horizon"], maintain_order=True)
    if points["symbol"].n_unique() > _MOST_DOTS:
        ample = points.filter(pl.col("n") >= min(FEWEST_EVENTS, points["n"].to_numpy().max()))
        symbols = ample["symbol"].unique(maintain_order=True)
        some = symbols.gather_every(1 + len(symbols) // _MOST_DOTS)
        points = ample.filter(pl.col("symbol").is_in(some.implode()))
    return {
        span_seconds(str(name)): part.select("histogram_forecast", "observed").to_numpy().T
        for (name,), part in points.group_by("horizon", maintain_order=True)
    }


def _gains(series: Sequence[Series], leads: pl.DataFrame) -> Iterator[Plot]:
    if (ample := leads.filter(HAS_ENOUGH))["symbol"].n_unique() >= _FEWEST_FOR_A_SPREAD:
        leads = ample
    if leads["symbol"].n_unique() > 1:
        gains = {str(name): own["lead"].to_numpy() for (name,), own in leads.group_by("forecaster")}
        yield clock_plots.gains(series, gains, LOSS_NAMES[leads["loss"][0]])


def _outline(counts: Ints) -> str:
    """An SVG path of a PIT histogram, 40 units high, on which uniform is half way up."""
    heights = np.minimum(20 * counts / counts.mean(), 40).round().astype(int)
    return "M0 40" + "".join(f"V{40 - height}h1" for height in heights) + "V40z"
