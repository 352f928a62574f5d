"""`cds-alarm watchlist`."""

import sys
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stream_app.cli.inputs import reads_files
from stream_app.cli.options import Config, Curves, DetectorOption, ModelOption, RatingEvents, Shares, date_option
from stream_app.cli.output import notes, print_results

if TYPE_CHECKING:
    from stream_app.backtest.watchlist import WatchlistRow
    from stream_app.files.reader import Reader

COLUMNS = ("time", "rank", "entity", "downgrade", "status", "spread_bp", "drivers")


@reads_files
def watchlist(
    reader: "Reader",
    quotes: Annotated[list[Path], typer.Argument(metavar="QUOTES...", help="Files of quotes; - is standard input.")],
    as_of: Annotated[datetime, date_option(help="The day of the list. Nothing later is used.")],
    since: Annotated[
        datetime | None, date_option("--from", help="Give a list for each month end from this day.")
    ] = None,
    events: RatingEvents = None,
    shares: Shares = None,
    curves: Curves = None,
    detector: DetectorOption = None,
    model: ModelOption = None,
    config: Config = None,
) -> None:
    """Rank the names by their probability of a downgrade within 12 months, worst first. Needs no broker.

    ```
    cds-alarm watchlist quotes.csv --as-of 2024-06-28
    cds-alarm watchlist quotes.csv --events ratings.csv --as-of 2024-06-30 --from 2024-01-01
    ```
    """
    from stream_app.backtest import watchlist as ranking
    from stream_app.backtest.reading import quotes_and_facts
    from stream_app.detection.outlook import LISTED_DAYS
    from stream_app.settings import load_settings

    settings = load_settings(config, {"detection.detector": detector, "pricing.model": model})
    ratings = partial(reader.credit_events, events or ())
    pricer, batches, facts = quotes_and_facts(reader, quotes, curves, ratings, shares, settings.pricing)
    rows = ranking.watchlist(batches, pricer, facts, settings.detection, as_of.date(), since and since.date())
    if not rows:
        when = "any of the month ends" if since else as_of.date()
        notes.print(f"No name has a quote in the {LISTED_DAYS} days up to {when}")
    print_results(map(_for_a_terminal, rows) if sys.stdout.isatty() else rows, COLUMNS if since else COLUMNS[1:])


def _for_a_terminal(row: "WatchlistRow") -> dict[str, object]:
    watch = [f"on {row.agency_watch} watch"] if row.agency_watch else []
    shown = {"downgrade": f"{row.downgrade_probability:.0%}", "drivers": [*row.drivers, *watch]}
    return {column: shown[column] if column in shown else getattr(row, column) for column in COLUMNS}
