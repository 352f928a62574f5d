"""`cds-alarm report`."""

from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stream_app.cli.inputs import reads_files
from stream_app.cli.options import date_option
from stream_app.cli.output import notes, print_results
from stream_app.cli.portfolio import (
    AsOf,
    MarketOptions,
    PresetOption,
    QuoteFiles,
    end_progress,
    note_lines,
    summarise,
    takes_market_options,
)
from stream_app.errors import CannotRunError

if TYPE_CHECKING:
    from stream_app.events.stage import Stage
    from stream_app.files.reader import Reader


@reads_files
@takes_market_options
def report(
    reader: "Reader",
    instruments: Annotated[Path | None, typer.Argument(metavar="INSTRUMENTS", help="Loans and bonds.")] = None,
    quotes: QuoteFiles = None,
    *,
    as_of: AsOf,
    start: Annotated[datetime | None, date_option("--from", help="The reporting date to reconcile from.")] = None,
    stages: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Events of cds.stages as JSON Lines, in place of other files.")
    ] = None,
    csv: Annotated[Path | None, typer.Option(metavar="FOLDER", help="Write the tables there as CSV.")] = None,
    xlsx: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the tables as a workbook.")] = None,
    table: Annotated[
        str | None, typer.Option(metavar="NAME", help="Print another table, as summary, grades or causes.")
    ] = None,
    preset: PresetOption = None,
    options: MarketOptions,
) -> None:
    """Print the totals by stage at a date or, with --from, the reconciliation of gross amounts and allowances.

    ```
    cds-alarm report instruments.csv quotes.csv --from 2024-06-30 --as-of 2024-12-31 --xlsx h2.xlsx
    cds-alarm report --stages stages.jsonl --as-of 2024-12-31 --csv tables
    ```
    """
    from stream_app.cli.tables import write_csv, write_file
    from stream_app.staging.replay import cautions, reporting_day, stage_portfolio
    from stream_app.staging.reporting.disclosure import totals
    from stream_app.staging.reporting.report import report_tables
    from stream_app.staging.reporting.workbook import workbook_bytes

    if start and start >= as_of:
        raise CannotRunError(f"--from {start.date()} is not before --as-of {as_of.date()}")
    days = [reporting_day(when.date()) for when in (start, as_of) if when]
    if stages and any((instruments, preset, *options._replace(config=None))):
        raise CannotRunError("--stages reports what was published: it takes no other files, and no policy")
    settings = options.settings(preset)
    if stages:
        positions = _positions_from_stages(reader, stages, days)
    elif instruments:
        portfolio, market = options.read(reader, settings, instruments, quotes)
        positions = stage_portfolio(settings.staging, portfolio, market, days, progress=reader.report.progress)
        end_progress(reader)
        note_lines(cautions(portfolio, positions[-1], bool(quotes)))
    else:
        raise CannotRunError("give a file of instruments, or --stages FILE")

    opening, opened_on = (positions[0], start.date()) if start else (None, None)
    tables = report_tables(positions[-1], as_of.date(), opening, opened_on, settings.staging.fx)
    if start:
        summarise(totals(positions[-1]))
    if csv:
        write_csv(csv, tables)
    if xlsx:
        write_file(xlsx, workbook_bytes(tables))
    by_name, wanted = {each.name: each for each in tables}, table or ("reconciliation" if start else "totals")
    if wanted not in by_name:
        raise CannotRunError(f"this report has no table {wanted!r}; it has {', '.join(by_name)}")
    print_results(by_name[wanted].rows, by_name[wanted].kind.__struct_fields__)


def _positions_from_stages(reader: "Reader", path: Path, days: list[int]) -> "list[list[Stage]]":
    from stream_app.files.reference.published_stages import read_stages
    from stream_app.staging.reporting.ledger import missing_events, positions_on, standing_events
    from stream_app.staging.timeline.steps import close_text, date_text

    events = list(read_stages(path, reader.report, reader.options.encoding))
    if not events:
        raise CannotRunError(f"{path} holds no stage events: it should be the output of `cds-alarm tail stages`")
    if gaps := missing_events(events):
        notes.print(f"{path} lacks some events of {len(gaps):,} instruments, such as {gaps[0]!r}")
    histories = standing_events(events)
    positions = [positions_on(histories, day) for day in days]
    for day, found in zip(days, positions, strict=True):
        if older := [each.time for each in found if each.stage and each.time != close_text(day)]:
            notes.print(
                f"At {date_text(day)}, {len(older):,} instruments are as last published, the oldest on "
                f"{min(older)[:10]}. Events give exact amounts for month ends that have closed"
            )
    return positions
