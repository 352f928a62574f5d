"""`cds-alarm explain`."""

from difflib import get_close_matches
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stream_app.cli.inputs import reads_files
from stream_app.cli.output import print_results
from stream_app.cli.portfolio import (
    AsOf,
    Instruments,
    MarketOptions,
    PresetOption,
    QuoteFiles,
    end_progress,
    note_lines,
    takes_market_options,
)
from stream_app.errors import CannotRunError

if TYPE_CHECKING:
    from stream_app.files.reader import Reader
    from stream_app.staging.reporting.working import Working

COLUMNS = ("scenario", "end", "exposure", "pd", "lgd", "discount", "ecl")


@reads_files
@takes_market_options
def explain(
    reader: "Reader",
    instrument: Annotated[str, typer.Argument(metavar="INSTRUMENT", help="The loan or bond, as the file names it.")],
    instruments: Instruments,
    quotes: QuoteFiles = None,
    *,
    as_of: AsOf,
    xlsx: Annotated[Path | None, typer.Option(metavar="FILE", help="Write it as a workbook with formulas.")] = None,
    preset: PresetOption = None,
    options: MarketOptions,
) -> None:
    """Print how one instrument's expected credit loss is worked out, by scenario and month. Needs no broker.

    ```
    cds-alarm explain TINFOIL-2030 instruments.csv quotes.csv --as-of 2024-12-31 --xlsx working.xlsx
    ```
    """
    from stream_app.cli.tables import write_file
    from stream_app.events.instrument import Instrument
    from stream_app.staging.book import Book
    from stream_app.staging.checks import tidy_instrument
    from stream_app.staging.replay import reporting_day, take_through
    from stream_app.staging.reporting.working import working_of
    from stream_app.staging.reporting.working_workbook import working_workbook

    settings, day = options.settings(preset), reporting_day(as_of.date())
    portfolio, market = options.read(reader, settings, instruments, quotes)
    names = {each.instrument: tidy_instrument(each).instrument for each in portfolio if isinstance(each, Instrument)}
    if instrument not in names:
        near = get_close_matches(instrument, names, n=1)
        hint = f". Did you mean {near[0]!r}?" if near else ""
        raise CannotRunError(f"{instruments} has no instrument {instrument!r}{hint}")

    book = Book(settings.staging, only_for=[day])
    portfolio = [each for each in portfolio if not isinstance(each, Instrument) or each.instrument == instrument]
    next(take_through(book, portfolio, market, [day]))
    end_progress(reader)
    working = working_of(book, names[instrument], day)
    if xlsx:
        write_file(xlsx, working_workbook(working))
    print_results(working.losses, COLUMNS)
    _summarise(working)


def _summarise(working: "Working") -> None:
    position = working.position
    stage = "POCI" if position.poci else f"Stage {position.stage}" if position.stage else "unassessed"
    ecl = "not known" if position.ecl is None else f"{position.currency} {position.ecl:,.2f}"
    span = {1: " from defaults in 12 months", 2: " from defaults in its whole life"}.get(working.inputs.basis or 0, "")
    lines = [
        f"{position.instrument} ({position.entity}) at {position.time[:10]}: {stage}, under {position.policy}",
        *(f"  {reason}" for reason in position.reasons),
        f"PDs: {', '.join(filter(None, (position.pd_source, position.pd_detail, position.pd_date))) or 'none'}",
        f"Gross {position.gross:,.2f}, exposure {position.ead:,.2f}, effective rate {position.eir_pct:.4f}%",
        f"ECL{span}: {ecl}",
    ]
    note_lines(lines)
