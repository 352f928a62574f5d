"""The deposit, swap and OIS rates that go with the ISDA standard model, in their XML."""

from datetime import datetime, timedelta
from decimal import Decimal, InvalidOperation
from typing import Any, Literal

from defusedxml import DefusedXmlException, ElementTree

from stream_app.events.curve import Curve, CurvePoint
from stream_app.files.formats.text import TextFile
from stream_app.files.report import Place

MAX_CHARACTERS = 1 << 20
_SECTIONS: dict[str, Literal["deposit", "swap", "ois"]] = {"deposits": "deposit", "swaps": "swap", "ois": "ois"}


def read_isda_curve(text: TextFile, place: Place) -> Curve:
    document = text.whole(MAX_CHARACTERS, "an XML file")
    try:
        root = ElementTree.fromstring(document.strip(), forbid_dtd=True)
    except (ElementTree.ParseError, DefusedXmlException) as error:
        raise place.error(f"this is markup, but not ISDA's rate XML ({error}). Save a table as CSV or xlsx") from None

    def value(parent: Any, tag: str) -> str:
        if not (found := (parent.findtext(f"{{*}}{tag}") or "").strip()):
            raise place.error(f"this XML lacks the <{tag}> of ISDA's rate files. Save a table as CSV or xlsx")
        return found

    def percent(rate: str) -> float:
        try:
            return float(Decimal(rate).scaleb(2))
        except (InvalidOperation, ValueError):
            raise place.error(f"<parrate> {rate[:40]!r} is not a number") from None

    time, currency = _trade_date(value(root, "effectiveasof")), value(root, "currency")
    points = [
        CurvePoint(tenor=value(point, "tenor"), rate_pct=percent(value(point, "parrate")), instrument=instrument)
        for section, instrument in _SECTIONS.items()
        for point in root.iterfind(f"{{*}}{section}/{{*}}curvepoint")
    ]
    place.note(f"ISDA's {currency} rates for trades on {time}")
    return Curve(time=time, currency=currency, kind="swap", points=points)


def _trade_date(effective: str) -> str:
    """Some files give the local midnight in UTC, which east of Greenwich is on the day before."""
    try:
        return (datetime.fromisoformat(effective) + timedelta(hours=14)).date().isoformat()
    except (ValueError, OverflowError):
        return effective[:10]
