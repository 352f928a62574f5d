"""What the notifier keeps of the book: each instrument's stage, and how much each name owes."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

import msgspec
from msgspec.structs import replace

from stream_app.events.exposure import Exposure
from stream_app.events.stage import Stage, StageNumber
from stream_app.events.times import DAY, parse_time
from stream_app.notify.news import DAY_S, Receipt, name_of
from stream_app.notify.state import NotifierState

MAX_CORRECTION = 92 * DAY
"""A restatement that goes further back than a quarter is a load of history, not a correction."""
KEEP_CLOSED_S = 100 * DAY_S
MOST_IDS = 4

MoneyByCurrency = dict[str, float]


class OpenRestatement(msgspec.Struct):
    """An instrument's events are being sent again after late input, and the net change is not yet given."""

    stage: StageNumber | None  # Before it began.
    start: int  # How far back it went.
    is_load: bool = False
    outcome: tuple[Stage, Receipt] | None = None  # Its latest event, once it has reached the date that it must.


class Booking(msgspec.Struct, array_like=True):
    """An instrument or a netting set, as of its latest event."""

    name: str
    currency: str
    ead: float
    written: float
    time: int = 0
    sequence: int = 0
    stage: StageNumber | None = None
    restatement: OpenRestatement | None = None
    ids: tuple[str, ...] = ()  # Of its latest events that have no `sequence` by which to know a copy.


def is_real_transfer(stage: Stage) -> bool:
    """An unassessed instrument counts as performing: its first assessment is news only if it says otherwise."""
    return stage.kind == "transfer" and stage.stage not in (None, stage.previous_stage or 1)


def total(amounts: Iterable[MoneyByCurrency]) -> MoneyByCurrency:
    sums: MoneyByCurrency = defaultdict(float)
    for each in amounts:
        for currency, amount in each.items():
            sums[currency] += amount
    return dict(sorted(sums.items()))


class Exposures:
    def __init__(self, state: NotifierState, fx: Mapping[str, float]) -> None:
        self._bookings = state.table("bookings", Booking)
        self._fx = fx
        self._by_name: defaultdict[str, dict[str, Booking]] = defaultdict(dict)
        for key, booking in self._bookings.items():
            self._by_name[booking.name][key] = booking
        self._unsettled = {key for key, each in self._bookings.items() if each.restatement and each.restatement.outcome}

    def of(self, *names: str) -> MoneyByCurrency:
        """The exposure at default of the instruments and netting sets that are booked under any of these names."""
        bookings = (booking for name in set(names) for booking in self._by_name.get(name, {}).values())
        return total({booking.currency: booking.ead} for booking in bookings if booking.ead)

    def in_one_currency(self, amounts: MoneyByCurrency) -> float:
        """The sum at the rates of `desk.fx`, for filters and ranking only. A currency with no rate counts as 1."""
        return sum(amount * self._fx.get(currency, 1) for currency, amount in amounts.items())

    def take_netting_set(self, event: Exposure, written: float) -> None:
        self._put(f"netting-set:{event.netting_set}", Booking(event.entity, event.currency, event.ead, written))

    def is_copy(self, event: Stage) -> bool:
        """Whether this event of the instrument has been taken before."""
        if (latest := self._bookings.get(f"instrument:{event.instrument}")) is None:
            return False
        return event.id in latest.ids or (
            0 < event.sequence <= latest.sequence and parse_time(event.time) <= latest.time
        )

    def take_stage(self, event: Stage, receipt: Receipt) -> list[tuple[Stage, Receipt]]:
        """Takes an event that is no copy, and gives the events for someone who has followed the instrument so far.

        Late input makes staging send an instrument's events again, with new ids, up to the date that it had got to.
        Only the net change is given, and only once that date is complete: when a later one comes, or by `settle`.
        """
        key, time = f"instrument:{event.instrument}", parse_time(event.time)
        latest = self._bookings.get(key)
        given = self._settle(key) if latest and time > latest.time and key in self._unsettled else []
        if latest and event.restated:
            latest.restatement = latest.restatement or OpenRestatement(latest.stage, time)
            latest.restatement.start = min(time, latest.restatement.start)

        restatement = latest.restatement if latest else None
        if latest and restatement and time < latest.time:
            restatement.outcome = None
            self._unsettled.discard(key)
            self._bookings.put(key, latest).sequence = event.sequence
            return given
        ead = 0.0 if event.kind == "derecognised" else event.ead
        ids = () if event.sequence else (*(latest.ids if latest else ()), event.id)[-MOST_IDS:]
        place = (time, event.sequence, event.stage, restatement, ids)
        self._put(key, Booking(name_of(event), event.currency, ead, receipt.written, *place))
        if latest is None or restatement is None:
            return [*given, (event, receipt)]
        restatement.is_load |= latest.time - restatement.start > MAX_CORRECTION
        restatement.outcome = event, receipt
        self._unsettled.add(key)
        return given

    def settle(self, written_before: float) -> list[tuple[Stage, Receipt]]:
        """The net transfers of the restatements that have reached their date, and have had no event since then."""
        due = [key for key in sorted(self._unsettled) if self._bookings[key].written <= written_before]
        return [net for key in due for net in self._settle(key)]

    def _settle(self, key: str) -> list[tuple[Stage, Receipt]]:
        self._unsettled.discard(key)
        booking = self._bookings.put(key, self._bookings[key])
        restatement, booking.restatement = booking.restatement, None
        if not (restatement and restatement.outcome) or restatement.is_load or booking.stage == restatement.stage:
            return []
        event, receipt = restatement.outcome
        return [(replace(event, kind="transfer", previous_stage=restatement.stage, restated=True), receipt)]

    def forget(self, now: float) -> None:
        for key in [
            key for key, booking in self._bookings.items() if not booking.ead and booking.written < now - KEEP_CLOSED_S
        ]:
            self._unlist(key)
            self._unsettled.discard(key)
            self._bookings.drop(key)

    def _put(self, key: str, booking: Booking) -> None:
        if key in self._bookings and self._bookings[key].name != booking.name:
            self._unlist(key)
        self._by_name[booking.name][key] = self._bookings.put(key, booking)

    def _unlist(self, key: str) -> None:
        name = self._bookings[key].name
        del self._by_name[name][key]
        if not self._by_name[name]:
            del self._by_name[name]
