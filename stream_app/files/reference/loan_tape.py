"""A portfolio as a loan system exports it: beside each contract, how it stands on one day."""

from collections.abc import Iterator
from dataclasses import replace

from stream_app.events.credit_event import CreditEvent
from stream_app.events.fields import Event, Time
from stream_app.events.instrument import Instrument
from stream_app.files.frame import columns_named
from stream_app.files.reference.records import RecordLayout, RowFields, read_records
from stream_app.files.vocabulary import CURRENT_RATING, FIELD_SYNONYMS, title_key

_OF_THE_DAY = {
    "as_of": ("asofdate", "asof", "reportingdate", "reportdate", "balancedate", "positiondate", "cutoffdate"),
    "days_past_due": ("dayspastdue", *FIELD_SYNONYMS["days_past_due"]),
    "current_rating": CURRENT_RATING,
    "current_pd": ("currentpd", "currentpd12m", "pd12m", "12mpd", "12monthpd"),
    "current_pd_lifetime": ("currentpdlifetime", "currentlifetimepd", "pdlifetime", "lifetimepd"),
    "internal_grade": ("internalgrade", "currentinternalgrade", "internalrating", "currentinternalrating"),
    "watchlist": ("watchlist", "watchlistflag", "onwatchlist"),
    "price_pct": ("marketprice", "currentprice", "cleanprice"),
}
_TYPES: tuple[tuple[str, object], ...] = (("as_of", Time), ("days_past_due", int), ("watchlist", bool))
_TYPES += tuple((name, float) for name in ("current_pd", "current_pd_lifetime", "price_pct"))
_UNDATED = "the file does not say of which day: add a column As Of Date"


def read_loan_tape(layout: RecordLayout) -> Iterator[tuple[int, type[Event], RowFields]]:
    """Each row's instrument, and how it stands (arrears, grades, PDs, price) as credit events of the tape's day."""
    place, reporting_date = layout.body.place, layout.body.options.as_of
    extra = columns_named(layout.titles, _OF_THE_DAY, layout.columns.values())
    title = {name: layout.titles.cell(column) for name, column in (layout.columns | extra).items()}
    is_balance = any(word in title_key(title["principal"])[0] for word in ("outstanding", "balance"))
    if title.get("rating", "rating") != "rating" and title_key(title["rating"])[0] == "rating":
        place.note(f"{title['rating']} is taken as the grade at recognition (if it is today's, call it Current Rating)")
    for row, record in read_records(replace(layout, columns=layout.columns | extra, other_types=_TYPES)):
        stated_day = record.pop("as_of", None) or record.get("time")
        facts = _take_facts(record, bool(stated_day))
        if day := stated_day or reporting_date:
            if not stated_day and (facts or is_balance):
                place.note(f"balances, arrears and current ratings, PDs and prices are taken as of {day}")
            if is_balance:
                record.setdefault("time", day)
        else:
            if is_balance and record.get("repayment", "bullet") != "bullet":
                place.note(f"WARNING: {title['principal']} is taken as owed at recognition, since {_UNDATED}")
            if facts:
                place.note(f"WARNING: arrears and current ratings are left out, since {_UNDATED}")
        yield row, Instrument, record
        if day and record.keys() >= {"instrument", "entity"}:
            about = {"time": day, "entity": record["entity"], "instrument": record["instrument"]}
            yield from ((row, CreditEvent, about | fact) for fact in facts)


def _take_facts(record: RowFields, may_follow_another: bool) -> list[RowFields]:
    """Takes arrears, current grades, PDs and the price out of the record, and gives them as credit events' fields.

    No arrears, or not being on the watchlist, gives an event only if an earlier tape may have said otherwise.
    """
    facts: list[RowFields] = (
        [{"kind": "rating", "rating": rating}] if (rating := record.pop("current_rating", None)) else []
    )
    if (days := record.pop("days_past_due", None)) or (days == 0 and may_follow_another):
        facts.append({"kind": "past-due", "days_past_due": days})
    own = {"pd_12m": "current_pd", "pd_lifetime": "current_pd_lifetime", "rating": "internal_grade"}
    if given := {field: record.pop(column) for field, column in own.items() if column in record}:
        facts.append({"kind": "default"} if given.get("pd_12m") == 1 else {"kind": "pd"} | given)
    if (is_listed := record.pop("watchlist", None)) or (is_listed is False and may_follow_another):
        facts.append({"kind": "watchlist" if is_listed else "watchlist-ended"})
    if (price := record.pop("price_pct", None)) is not None and record.get("measurement") == "fvoci":
        facts.append({"kind": "price", "price_pct": price})
    return facts
