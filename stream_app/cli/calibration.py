"""`cds-alarm calibration`."""

import sys
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from stream_app.cli.inputs import priced_quotes, reads_files
from stream_app.cli.options import Config, Curves, ModelOption, date_option
from stream_app.cli.output import print_results
from stream_app.errors import CannotRunError

if TYPE_CHECKING:
    from stream_app.files.reader import Reader


@reads_files
def calibration(
    reader: "Reader",
    quotes: Annotated[list[Path], typer.Argument(metavar="QUOTES...", help="Files of quotes.")],
    since: Annotated[
        datetime | None, date_option(help="Only the window that calibrates a recognition on this date.")
    ] = None,
    split: Annotated[list[datetime] | None, date_option(help="Start a period. May be repeated.")] = None,
    ratings: Annotated[Path | None, typer.Option(metavar="FILE", help="Start a period at each rating change.")] = None,
    curves: Curves = None,
    model: ModelOption = None,
    config: Config = None,
) -> None:
    """Check that the log intensity is stable and normal, as the paper's rule assumes. By calendar year, unless told.

    ```
    cds-alarm calibration quotes.csv --since 2024-01-01
    cds-alarm calibration quotes.csv --ratings ratings.csv
    ```
    """
    from stream_app.backtest.closes import CloseCollector
    from stream_app.backtest.periods import describe_periods, window_before
    from stream_app.backtest.rating_record import rating_record
    from stream_app.events.times import day_of_date
    from stream_app.settings import load_settings

    if since and split:
        raise CannotRunError("--since picks one window, so it cannot go with --split")
    settings = load_settings(config, {"pricing.model": model})
    actions = rating_record(reader.credit_events([ratings] if ratings else ())).actions
    collector = CloseCollector()
    for batch in priced_quotes(reader, quotes, curves, settings)[1]:
        collector.add(batch)

    results: list[dict[str, Any]] = []
    for series, closes in collector.closes().items():
        own = actions.get(series.entity, [])
        if since:
            rule = settings.detection.rule_for(series.entity, collector.groups.get(series.entity, ""))
            periods = window_before(closes, day_of_date(since.date()), rule.window_days)
        elif split or ratings:
            changes = (action.day for action in own if action.notches)
            periods = closes.split([*changes, *(day_of_date(when.date()) for when in split or ())])
        else:
            periods = closes.years()
        results += describe_periods(series, closes, periods, own)
    if not results:
        raise CannotRunError(f"there are no usable quotes{f' before {since.date()}' if since else ''}")
    if sys.stdout.isatty():
        results = list(map(_for_a_terminal, results))
    print_results(results, list(results[0]))


def _for_a_terminal(period: dict[str, Any]) -> dict[str, Any]:
    rated = " ".join(filter(None, (period["entity"], period["tenor"], period["rating"])))
    styles = {"days": ",", "mean": ".2f", "sd": ".2f", "pd_1y": ".2%"}
    return {
        "series": rated,
        "start": period["start"],
        **{key: format(period[key], style) for key, style in styles.items()},
        "p": period["normality_p"] and f"{period['normality_p']:.4f}",
        "verdict": period["verdict"],
    }
