"""Sheets of quotes in one workbook: what their names mean, and which of them are read."""

from itertools import combinations

from stream_app.files.cells.number_text import is_number
from stream_app.files.quotes.headings import Heading, read_heading
from stream_app.files.quotes.layout import QuoteLayout, Support
from stream_app.files.refusal import FileError, Remedy, WrongFileError


def heading_from_names(sheet: str, file_name: str, several: bool) -> Heading:
    """What the names of a sheet and its file say of the sheet's quotes.

    Among `several` sheets, each may stand for a name, as ACME and BOLT do, or for one name's tenor, as 1Y and 5Y do.
    """
    heading = read_heading(sheet)
    entity = (heading.entity or file_name) if heading.tenor else sheet
    tenor = heading.tenor or read_heading(f"file {file_name}").tenor
    return Heading(
        entity=entity if several else file_name, tenor=tenor, currency=heading.currency, seniority=heading.seniority
    )


def doubtful_sheets(layouts: dict[str, QuoteLayout]) -> dict[str, FileError]:
    """Those not to read unless the user names them, each with the reason."""
    bare = [sheet for sheet, one in layouts.items() if one.support is Support.ASSUMED and "entity" not in one.keys]
    problem = "unlike others, it does not say that it holds CDS quotes (to read it, give --sheet)"
    doubts: dict[str, FileError] = {}
    if len(bare) < len(layouts):
        doubts = {sheet: WrongFileError(layouts[sheet].frame.body.place.name, problem) for sheet in bare}
    firsts = {sheet: _first_quotes(sheet, layout) for sheet, layout in layouts.items() if sheet not in doubts}
    for pair in combinations(firsts, 2):
        one, other = (firsts[sheet] for sheet in pair)
        shared = one.keys() & other.keys()
        if sum(one[key] != other[key] for key in shared) > len(shared) / 2:
            for sheet in pair:
                doubts[sheet] = layouts[sheet].frame.body.place.error(
                    f"sheets {' and '.join(pair)} have different numbers for the same names and days: give --sheet",
                    *(Remedy(f"sheet {name} holds the CDS spreads", ("--sheet", name)) for name in pair),
                )
    return doubts


def _first_quotes(sheet: str, layout: QuoteLayout) -> dict[tuple[object, ...], str]:
    """By series and day, in the first rows. A sheet of bids or asks is a series apart."""
    head, fallback = layout.frame.body.head, heading_from_names(sheet, "", several=True)
    side = role if (role := read_heading(sheet).role) in ("bid", "ask") else ""
    fallback = fallback._replace(role=side, entity="" if "entity" in layout.keys else fallback.entity)
    keys = [head.column(j)[:20] for _, j in sorted(layout.keys.items())]
    return {
        (series.facts.over(fallback), *row[1:]): row[0]
        for series in layout.series
        for row in zip(
            head.column(min(series.prices.values()).index), head.column(series.date_column)[:20], *keys, strict=False
        )
        if is_number(row[0])
    }
