"""The rating histories that agencies publish in XBRL under the SEC's Rule 17g-7, as a table."""

from collections.abc import Iterator
from typing import Any

from defusedxml import DefusedXmlException, ElementTree

from stream_app.files.formats.table import Grid, TableRow
from stream_app.files.formats.text import TextFile
from stream_app.files.report import Place

MAX_CHARACTERS = 64 << 20
# The titles are those of the usual conversions of these files to CSV.
_TITLES = {
    "RAN": "rating_agency_name",
    "OBNAME": "obligor_name",
    "ISSNAME": "issuer_name",
    "INSTNAME": "instrument_name",
    "R": "rating",
    "RAD": "rating_action_date",
    "RT": "rating_type",
    "RST": "rating_sub_type",
    "RTT": "rating_type_term",
    "WST": "watch_status",
    "ROL": "rating_outlook",
}


def read_rating_history(text: TextFile, place: Place) -> Grid:
    document = text.whole(MAX_CHARACTERS, "a rating history in XML")
    place.note("a row number here counts the rating actions")
    try:
        root = ElementTree.fromstring(document.strip(), forbid_dtd=True)
        rows = [list(_TITLES.values()), *_actions(root, {})]
    except (ElementTree.ParseError, DefusedXmlException, RecursionError) as error:
        raise place.error(f"this rating history is not valid XML: {error}") from None
    return Grid(place, [TableRow(number, cells) for number, cells in enumerate(rows)])


def _actions(element: Any, outer: dict[str, str]) -> Iterator[list[str]]:
    """An action has its own facts, and those of the obligor or the instrument around it."""
    own = {child.tag.rpartition("}")[2]: (child.text or "").strip() for child in element if not len(child)}
    if "RAD" in own:
        yield [(outer | own).get(tag, "") for tag in _TITLES]
    for child in filter(len, element):
        yield from _actions(child, outer | own)
