import datetime as dt
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from intertick.cli.console import printable
from intertick.errors import InputError, quoted

if TYPE_CHECKING:
    from intertick.engine.config import Forecaster
    from intertick.engine.live.packed_models import PackedModels
    from intertick.engine.stored.fits import Fit


def command(
    path: Annotated[Path, typer.Argument(metavar="MODELS", help="A model file.")],
    symbol: Annotated[str | None, typer.Option(metavar="NAME", help="Only this symbol.")] = None,
) -> None:
    """Print a model file's estimates, standard errors and failed fits."""
    from intertick.engine.model_file import load_models, unwrap

    models = unwrap(load_models(path))
    known = [*models.symbols, *(failure.symbol for failure in models.failures)]
    if symbol is not None and symbol not in known:
        raise InputError(f"{path} has no symbol {quoted(symbol)}. Leave out --symbol to list all.")
    for line in _lines(models, symbol):
        print(printable(line))


def _lines(models: "PackedModels", only: str | None) -> Iterator[str]:
    session = models.config.session
    hours = "never closes" if session.never_closes else f"{session.open} to {session.close}"
    yield f"Model file {models.id}; symbols: {len(models.symbols):,}"
    yield f"Session: {hours} ({session.timezone})"
    for row, (symbol, fitted) in enumerate(models.symbols.items()):
        for packed in models.forecasters:
            if only in (None, symbol) and packed.name in fitted.fits:
                first, last = map(_utc, (fitted.profile.first_time, fitted.profile.last_time))
                yield f"\n== {symbol}, {packed.name} (model_id {packed.model_ids[row]})"
                yield f"Trained on {fitted.profile.ticks:,} ticks from {first} to {last} UTC"
                yield from _fit_lines(packed.settings, fitted.fits[packed.name])
    for failure in models.failures:
        if only in (None, failure.symbol):
            yield f"\n== {failure.symbol}, {failure.forecaster}: NOT FITTED\n{failure.reason}"


def _fit_lines(forecaster: "Forecaster", fit: "Fit") -> Iterator[str]:
    from intertick.cli.risk_summary import risk_summary
    from intertick.models.risk.model import Risk

    clock = forecaster.clock
    rule = ""
    if clock.kind == "bar":
        rule = f", {clock.measure} per {clock.interval}"
    elif clock.kind == "price" and clock.unit == "bps":
        rule = f", threshold {fit.clock.threshold * 1e4:g} bps"
    elif clock.kind != "trade":
        rule = f", threshold {fit.clock.threshold:g}"
    yield f"Clock: {clock.kind}{rule}{', on mid quotes' if fit.clock.use_mid else ''}"
    if fit.curve:
        factors = [factor for row in fit.curve.factors for factor in row]
        spread = f"factors from {min(factors):.2f} to {max(factors):.2f}"
        yield "; ".join([f"Seasonality: {forecaster.seasonality.kind}, {spread}", *fit.curve.notes])
    if isinstance(fit.model, Risk):
        yield risk_summary(fit.model, fit, forecaster.request.horizon_names)
    else:
        yield fit.result.summary()


def _utc(time: int) -> str:
    return f"{dt.datetime(1970, 1, 1) + dt.timedelta(seconds=time // 10**9):%Y-%m-%d %H:%M:%S}"
