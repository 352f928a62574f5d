"""`cds-alarm stage`."""

from collections.abc import Iterator
from itertools import islice
from typing import TYPE_CHECKING, Annotated

import typer

from stream_app.cli.inputs import reads_files
from stream_app.cli.output import printing
from stream_app.cli.portfolio import (
    AsOf,
    Instruments,
    MarketOptions,
    PresetOption,
    QuoteFiles,
    end_progress,
    note_lines,
    summarise,
    takes_market_options,
)

if TYPE_CHECKING:
    from stream_app.events.stage import Stage
    from stream_app.files.reader import Reader

COLUMNS = ("instrument", "entity", "stage", "currency", "ead", "ecl", "pd_source", "reasons")


@reads_files
@takes_market_options
def stage(
    reader: "Reader",
    instruments: Instruments,
    quotes: QuoteFiles = None,
    *,
    as_of: AsOf,
    history: Annotated[bool, typer.Option("--history", help="Print every event up to the date, as on Kafka.")] = False,
    preset: PresetOption = None,
    options: MarketOptions,
) -> None:
    """Print each instrument's IFRS 9 stage and expected credit loss at a date. Needs no broker.

    ```
    cds-alarm stage instruments.csv quotes.csv --as-of 2024-12-31
    cds-alarm stage instruments.csv quotes.csv --as-of 2024-12-31 --events ratings.csv --preset steady
    ```
    """
    from stream_app.staging.book import Book
    from stream_app.staging.replay import Cautions, reporting_day, take_through
    from stream_app.staging.reporting.disclosure import totals
    from stream_app.staging.timeline.steps import close_text

    settings, day = options.settings(preset), reporting_day(as_of.date())
    portfolio, market = options.read(reader, settings, instruments, quotes)
    book, cautions = Book(settings.staging, only_for=() if history else [day]), Cautions()

    # Events and positions are passed on as they come, since those of a large book would not fit in memory.
    with printing(("time", "kind", *COLUMNS) if history else COLUMNS) as show:

        def publish(events: "list[Stage]") -> None:
            if history:
                show([event for event in events if event.time <= close_text(day)])

        def positions() -> "Iterator[Stage]":
            remaining = book.each_position(day)
            while some := list(islice(remaining, 1_000)):
                cautions.note(some)
                if not history:
                    show(some)
                yield from some

        next(take_through(book, portfolio, market, [day], publish, reader.report.progress))
        sums = totals(positions())
        end_progress(reader)
        note_lines(cautions.lines(portfolio, bool(quotes)))
    summarise(sums)
