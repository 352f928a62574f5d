"""Rating histories: watch marks, withdrawals, a column per agency, and many types of rating."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import get_args

from stream_app.events.credit_event import CreditEventKind
from stream_app.events.ratings import WITHDRAWN
from stream_app.files.cells.grade_text import agency_in, read_grade, watch_direction, watch_in_outlook
from stream_app.files.cells.shapes import filled
from stream_app.files.clues import distinguishing_column
from stream_app.files.frame import columns_named
from stream_app.files.reference.records import RecordLayout, RowFields, read_records
from stream_app.files.reference.share_table import ticker_name
from stream_app.files.report import listed
from stream_app.files.vocabulary import word_key, words_in

# The long-term ratings of the issuer itself, the nearest to its default risk first.
_ISSUER_TYPES = [
    "ltforeignissuercredit",
    "ltissuerdefaultrating",
    "ltfcissuerdefault",
    "foreigncurrencyltdebt",
    "fccurrissuerrating",
    "ltcorpfamilyrating",
    "seniorunsecureddebt",
    "issuerrating",
    "ltlocalissuercredit",
    "ltlcissuerdefault",
    "lccurrissuerrating",
    "localcurrencyltdebt",
    "longtermrating",
    "longterm",
    "longtermissuerrating",
    "issuercreditrating",
    "issuer",
]
_RANKS = {name: rank for rank, name in enumerate(_ISSUER_TYPES)}
_UNKNOWN = len(_RANKS)  # The rank of any other type.
_NEVER_THE_ISSUERS = {"short", "st", "outlook", "national", "natl", "nsr", "recovery", "support", "viability", "xgs"}
_NEVER_THE_ISSUERS |= {"subordinated", "subordinate", "secured", "preferred", "ceiling", "unsolicited"}
_FURTHER_COLUMNS = {
    "rating_type": ("ratingtype",),
    "rating_type 2": ("ratingsubtype", "ratingsubtypescheme"),
    "rating_type 3": ("ratingtypeterm", "termtype", "ratingterm"),
    "outlook": ("outlook", "ratingoutlook", "outlookwatch"),
    "issuer": ("issuername",),  # Under Rule 17g-7, a row names an obligor, or an issuer and an instrument.
    "issue": ("instrumentname",),
}
_KINDS = set(map(word_key, get_args(CreditEventKind)))
_BY_AGENCY = "rating by "
_EQUITY_TICKER = re.compile(r"(?:[A-Z]\S*|\d{1,6}) [A-Z]{2} Equity")

Numbered = tuple[int, RowFields]


def with_rating_columns(layout: RecordLayout) -> RecordLayout:
    """Adds the columns that only rating histories have. A table with no column of kinds is taken for one."""
    body, columns = layout.body, dict(layout.columns)
    kinds = filled(body.head.column(columns["kind"])) if "kind" in columns else []
    if "rating" in columns and kinds and _KINDS.isdisjoint(map(word_key, kinds)):  # Such as Upgrade and Downgrade.
        del columns["kind"]
    if "kind" in columns:
        return replace(layout, other_types=(("watch", str),))
    given = {"kind": "rating"}
    graded = {j: agency_in(title) for j, title in enumerate(layout.titles.cells) if body.shape(j) == "grade"}
    by_agency = {name: j for j, name in reversed(graded.items()) if name}  # Each agency's first column.
    if by_agency and "agency" not in columns and columns.get("rating") in (None, *by_agency.values()):
        columns.pop("rating", None)
        columns |= {_BY_AGENCY + name: j for name, j in reversed(by_agency.items())}
        given["rating"] = ""
    columns |= columns_named(layout.titles, _FURTHER_COLUMNS, columns.values())
    terms = (j for j in range(body.width) if j not in columns.values() and body.shape(j) == "term")
    columns |= {f"rating_type {n}": j for n, j in enumerate(list(terms), 4)}
    if "rating_type" in columns:
        columns |= columns_named(layout.titles, {"security": ("securityname",)}, columns.values())
    return replace(layout, columns=columns, given=layout.given | given, other_types=(("watch", str),))


def read_credit_records(layout: RecordLayout) -> Iterator[Numbered]:
    """The fields of each credit event, with its row's number. A row with a grade from each of several agencies gives
    several.
    """
    if "kind" not in layout.columns:
        _warn_of_mixed_histories(layout)
    records = _of_issuers(read_records(layout), layout)
    if any(field.startswith("rating_type") for field in layout.columns):
        records = iter(_one_type_each(records, layout))
    for row, record in records:
        by_agency = {field: record.pop(field) for field in list(record) if field.startswith(_BY_AGENCY)}
        for field, grade in by_agency.items():
            yield row, _with_watch(record | {"agency": field.removeprefix(_BY_AGENCY), "rating": grade})
        if "rating" not in layout.given:
            yield row, _with_watch(record)


def _warn_of_mixed_histories(layout: RecordLayout) -> None:
    """Two agencies' or two types' ratings in one history would look like changes."""
    body, columns = layout.body, layout.columns
    unused = [j for j in range(body.width) if j not in columns.values() and body.shape(j) == "text"]
    labels = [j for j in unused if "action" not in words_in(layout.titles.cell(j))]
    named = "agency" in columns or "rating" in layout.given
    keys = [j for field, j in columns.items() if field in ("entity", "agency") or field.startswith("rating_type")]
    keys += [columns["time"]] if named or not keys else []
    if distinguishing := distinguishing_column(body, keys, labels):
        body.place.note(
            f"WARNING: column {layout.titles.cell(distinguishing[0])} is not used, but differs among a name's ratings. "
            f"If it names the {'type of rating' if named else 'agency'}, give --column "
            f"'{layout.titles.cell(distinguishing[0])}={'rating_type' if named else 'agency'}'"
        )


def _of_issuers(records: Iterator[Numbered], layout: RecordLayout) -> Iterator[Numbered]:
    for row, record in records:
        issuer, issue = record.pop("issuer", None), record.pop("issue", None)
        if issue and not (issuer is None and "issuer" in layout.columns):
            layout.body.place.left_out["ratings of single instruments"] += 1
        else:
            yield row, {"entity": issuer} | record if issuer else record


def _with_watch(record: RowFields) -> RowFields:
    """The record with bare grades, and with the watch that their marks, the outlook or a column of watches shows."""
    watch = watch_direction(record.pop("watch", "")) or watch_in_outlook(record.get("outlook", ""))
    record.pop("outlook", None)
    for field in ("previous", "rating"):
        if grade := read_grade(record.get(field, "")):
            record[field] = grade[0]
            watch = (field == "rating" and grade[1]) or watch
    return record | {"watch": watch} if watch else record


@cache
def _rank(types: tuple[str, ...]) -> tuple[float, bool] | None:
    """Lower is nearer to the issuer's default risk. None for a type that is no long-term rating of the issuer."""
    words = set(words_in(" ".join(types)))
    if words & _NEVER_THE_ISSUERS:
        return None
    first, local = word_key(types[0]), bool(words & {"local", "lc", "domestic"})
    if first not in _RANKS and words & {"issuer", "idr", "family"} and words & {"long", "lt"}:
        # Another spelling, such as Long Term Issuer Default Rating, ranks just behind the type that it resembles.
        return _RANKS["ltlcissuerdefault" if local else "ltissuerdefaultrating"] + 0.5, local
    return _RANKS.get(first, _UNKNOWN), local


def _one_type_each(records: Iterator[Numbered], layout: RecordLayout) -> list[Numbered]:
    """One type for each name and agency, since the gap between two types would pass for a change."""
    place, fields = layout.body.place, sorted(field for field in layout.columns if field.startswith("rating_type"))
    typed = [
        (row, record, tuple(filter(None, (record.pop(f, "") for f in fields))) or ("",)) for row, record in records
    ]
    # Where the issuer's own types are named, an unknown one is that of some class of debt.
    worst = _UNKNOWN - any((rank := _rank(types)) and rank[0] < _UNKNOWN for _, _, types in typed)
    by_type: dict[tuple[str, str], dict[tuple[object, ...], list[Numbered]]] = defaultdict(lambda: defaultdict(list))
    others: dict[str, None] = {}
    for row, record, types in typed:
        company, security = record.get("entity", ""), record.pop("security", "")
        if (rank := _rank(types)) is None or rank[0] > worst:
            others[types[0]] = None
            place.left_out["outlooks, and ratings that are not the issuer's long-term one"] += 1
            continue
        if _EQUITY_TICKER.fullmatch(security):
            record["entity"] = ticker_name(security)
            place.note("a listed company is called by its ticker, and any other by its name")
        if types[0] and "rating_type" in layout.columns:
            record.setdefault("reason", f"{types[0]} of {company}")
        by_type[record.get("entity", ""), record.get("agency", "")][*rank, *map(word_key, types)].append((row, record))
    if others:
        place.note(f"rating types not used: {listed(others)}")
    kept = []
    for ranked in by_type.values():
        live = [rank for rank, rows in ranked.items() if any(r.get("rating") not in WITHDRAWN for _, r in rows)]
        kept += ranked.pop(min(live or ranked))
        place.left_out["a name's further long-term ratings from one agency"] += sum(map(len, ranked.values()))
    return sorted(kept, key=lambda numbered: numbered[0])
