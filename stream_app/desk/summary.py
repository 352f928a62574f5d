"""The headline figures."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Annotated

from msgspec import Meta, Struct

from stream_app.desk.health import Health
from stream_app.desk.ranking import NEAR
from stream_app.desk.rows import ByCurrency, WatchRow
from stream_app.events.alert import Alert
from stream_app.events.signal import FEED_PREFIX, MarketSignal
from stream_app.view.condition import Condition
from stream_app.view.entity_view import Tally

Tallies = dict[str, dict[str, Tally]]


class Counts(Struct):
    """Of names. `new` are in alarm with no review; `near` are calm, and at least half-way to the threshold.

    A retired name counts only as `retired`, unless something is still lent to it.
    """

    names: int = 0
    alarm: int = 0
    new: int = 0
    near: int = 0
    warming_up: int = 0
    unquoted: int = 0
    silent: int = 0
    frozen: int = 0
    retired: int = 0
    overridden: int = 0


class StageTotal(Struct):
    """`stage` and `ecl` are null for unassessed instruments."""

    stage: int | None
    instruments: int
    ead: float
    ecl: float | None


class CurrencyTotal(Struct):
    currency: str
    stages: list[StageTotal]
    counterparty_ead: Annotated[float, Meta(description="SA-CCR. No part of any stage")]


class MarketState(Struct):
    entity: str
    stressed: bool
    signal: MarketSignal | None
    alert: Alert | None


class UnderAlarm(Struct):
    """What is at stake with the names that are in alarm."""

    ead: ByCurrency
    ecl: ByCurrency
    counterparty_ead: ByCurrency
    members_ead: Annotated[ByCurrency, Meta(description="Of the names under them that are not in alarm themselves")]


class Rules(Struct):
    """The settings of the controls, for the page's forms."""

    approval: bool
    longest_override_days: int | None
    back_dating_days: int
    analysts: Annotated[list[str], Meta(description="Those that the settings name")]
    local_users: tuple[str, ...]


class Summary(Struct, kw_only=True):
    market_time: Annotated[str | None, Meta(description="The time of the latest quote")]
    counts: Counts
    book: Annotated[list[CurrencyTotal], Meta(description="As last published. For a reporting date, see /book")]
    book_date: Annotated[str | None, Meta(description="The date of the latest stage event")]
    month_end: Annotated[str | None, Meta(description="The last month end that the book has reached")]
    under_alarm: UnderAlarm
    proposals: Annotated[int, Meta(description="How many wait for approval")]
    actions: Annotated[int, Meta(description="How many have been taken. It rises with each")]
    rules: Rules
    markets: list[MarketState]
    health: Health
    actions_off: Annotated[str | None, Meta(description="Why no action can be taken, if none can")]


class Totals:
    """Kept up row by row, so that the headline costs the same for any number of names."""

    def __init__(self) -> None:
        self.in_alarm: dict[str, WatchRow] = {}
        self._counts: Counter[str] = Counter()
        self._book: Tallies = defaultdict(lambda: defaultdict(Tally))
        self._counterparty: Counter[str] = Counter()

    def add(self, row: WatchRow, book: Tallies, sign: int) -> None:
        """Adds a name's row and book to the totals, or with a `sign` of -1 takes them out."""
        near = row.status == "calm" and (row.nearness or 0) >= NEAR
        counts = ["names", row.status.replace("-", "_"), row.review, row.feed, "near" if near else None]
        counts = [] if row.is_off_the_list else counts
        for count in (*counts, "retired" if row.retired else None, "overridden" if row.overrides else None):
            if count:
                self._counts[count] += sign
        if row.status == "alarm" and sign > 0:
            self.in_alarm[row.entity] = row
        elif self.in_alarm.get(row.entity) is row:
            del self.in_alarm[row.entity]
        for currency, tallies in book.items():
            for stage, tally in tallies.items():
                total = self._book[currency][stage]
                total.instruments += sign * tally.instruments
                total.ead += sign * tally.ead
                total.ecl += sign * tally.ecl
        for currency, ead in row.counterparty_ead.items():
            self._counterparty[currency] += sign * round(100 * ead)

    def counts(self) -> Counts:
        return Counts(*(self._counts[field] for field in Counts.__struct_fields__))

    def book(self) -> list[CurrencyTotal]:
        totals = (
            CurrencyTotal(currency, _stage_totals(self._book[currency]), self._counterparty[currency] / 100)
            for currency in sorted({*self._book, *self._counterparty})
        )
        return [total for total in totals if total.stages or total.counterparty_ead]


def _stage_totals(tallies: dict[str, Tally]) -> list[StageTotal]:
    return [
        StageTotal(int(stage), tally.instruments, tally.ead / 100, tally.ecl / 100)
        if stage != "unassessed"
        else StageTotal(None, tally.instruments, tally.ead / 100, None)
        for stage, tally in sorted(tallies.items())
        if tally.instruments
    ]


def markets_of(conditions: Iterable[Condition]) -> list[MarketState]:
    """The groups and the portfolio, without the feeds."""
    markets = (MarketState(c.entity, c.stands, c.signal, c.episode.alert if c.episode else None) for c in conditions)
    return sorted((m for m in markets if not m.entity.startswith(FEED_PREFIX)), key=lambda market: market.entity)
