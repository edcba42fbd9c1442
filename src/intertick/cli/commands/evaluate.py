import json
from typing import Annotated

import typer

from intertick.cli.console import notice, progress
from intertick.cli.options import AllSymbols, AsJson, End, ModelsPath, Report
from intertick.cli.tick_options import ReadFlags, TickPaths, with_read_options


@with_read_options
def command(
    ticks: TickPaths,
    reading: ReadFlags,
    models: ModelsPath,
    start: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="Score from here; earlier ticks only warm the filters."),
    ] = None,
    end: End = None,
    report: Report = None,
    as_json: AsJson = False,
    all_symbols: AllSymbols = False,
) -> None:
    """Score the forecasts against what happened, and rank the forecasters."""
    from intertick.engine.model_file import load_models
    from intertick.evaluation.evaluating import evaluate
    from intertick.files import check_not_input
    from intertick.ticks.files.reading import Reading

    fitted = load_models(models)
    zone = fitted.config.session.timezone
    first, last = reading.bounds(start, end, zone)
    files = Reading(ticks, reading.options(zone))
    check_not_input(report, [models, *files.paths])
    table = files.whole()
    with progress("Scoring") as advance:
        evaluation = evaluate(table, fitted, start=first, end=last, progress=advance)
    if report:
        evaluation.save_report(report)
        notice(f"Wrote {report}.")
    if as_json:
        print(json.dumps(evaluation.to_dict(), indent=1))
    else:
        print(evaluation.summary(all_symbols=all_symbols))
