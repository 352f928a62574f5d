"""The book at a reporting date: as it was signed off, as it now stands, and the differences between the two."""

import asyncio
from collections import Counter
from collections.abc import Sequence
from datetime import date, timedelta
from typing import NamedTuple

from msgspec import Struct, structs

from stream_app.desk.health import has_staged, staged_to
from stream_app.desk.kafka_link import KafkaLink
from stream_app.desk.mirror import POLL_S, Mirror
from stream_app.desk.position import BookPosition, events_of
from stream_app.desk.positions import OffsetRanges, Positions
from stream_app.desk.refusal import RefusedError
from stream_app.desk.route import Page, Paging
from stream_app.events.review import Decision, SignedPeriod, SignedTotal
from stream_app.events.times import close_of, date_of_day, day_of, day_of_date, parse_time
from stream_app.kafka.topics import Topic
from stream_app.staging.reporting.disclosure import cents, totals
from stream_app.view.reader import ViewHead

APPLY_TIMEOUT_S = 5


class DatedBook(NamedTuple):
    day: int
    ranges: OffsetRanges
    positions: list[BookPosition]  # With those that were derecognised.
    signed: Decision | None


class Difference(Struct, kw_only=True):
    """An instrument whose figures at a signed date have been restated. Null means that it was not on the book."""

    instrument: str
    entity: str
    currency: str
    signed_stage: int | None
    stage: int | None
    signed_ead: float | None
    ead: float | None
    signed_ecl: float | None
    ecl: float | None
    ecl_change: float
    reasons: tuple[str, ...]


def last_month_end(day: int) -> date:
    """
    >>> last_month_end(day_of_date(date(2024, 3, 30))), last_month_end(day_of_date(date(2024, 3, 31)))
    (datetime.date(2024, 2, 29), datetime.date(2024, 3, 31))
    """
    return (date_of_day(day) + timedelta(1)).replace(day=1) - timedelta(1)


def reached_month_end(head: ViewHead | None) -> date | None:
    """The last month end that every partition of staging has come to. None if there is no book."""
    if head is None or head.book_day is None:
        return None
    slowest = staged_to(head)
    return last_month_end(head.book_day if slowest is None else min(head.book_day, day_of(slowest)))


def older_than(positions: Sequence[BookPosition], day: int) -> tuple[int, str | None]:
    """How many assessed instruments were last published before that day, and so are not exact; and the oldest time."""
    times = Counter([each.time for each in positions if each.stage])
    older = [time for time in times if parse_time(time) < close_of(day)]
    return sum(times[time] for time in older), min(older, key=parse_time, default=None)


class MonthEnd:
    def __init__(self, mirror: Mirror, positions: Positions, kafka: KafkaLink) -> None:
        self._mirror, self._positions, self._kafka = mirror, positions, kafka

    async def book(self, as_of: date, restated: bool = False) -> DatedBook:
        """A signed date gives the figures that were signed, unless `restated`."""
        day, signed = day_of_date(as_of), self._mirror.current_board().controls.periods.get(as_of.isoformat())
        fixed = signed.period if signed and not restated else None
        ranges = fixed.offsets if fixed else await self._positions.ranges_for(day)
        return DatedBook(day, ranges, await self._positions.on(day, ranges), signed)

    async def differences(self, as_of: date, paging: Paging) -> Page[Difference]:
        """The largest change of the allowance first."""
        signed = await self.book(as_of)
        if not signed.signed:
            raise RefusedError(404, f"{as_of} has not been signed off")
        present = await self.book(as_of, restated=True)
        if present.ranges == signed.ranges:
            return Page.of(paging, [])
        page = Page.of(paging, await asyncio.to_thread(_restated, signed.positions, present.positions))
        return Page(await asyncio.to_thread(_described, page.items), page.total, page.next_offset)

    async def period_to_sign(self, as_of: date) -> SignedPeriod:
        """Refuses while the figures can still be expected to change."""
        mirror, end = self._mirror, close_of(day_of_date(as_of))
        controls = mirror.board.controls
        if signed := controls.periods.get(as_of.isoformat()):
            raise RefusedError(409, f"{as_of} was signed off by {signed.author} at {signed.time}")
        if any(each.as_of and parse_time(each.as_of) <= end for each in controls.proposals.values()):
            raise RefusedError(409, f"an override that applies to {as_of} is waiting. Approve or reject it first")
        if problem := next(
            (each for each in mirror.health().problems if each.part == "staging" and each.passing), None
        ):
            raise RefusedError(409, problem.text)
        if not (mirror.head and has_staged(mirror.head, day_of_date(as_of))):
            raise RefusedError(409, f"the book has not reached {as_of} yet")
        await self._wait_for_stages()
        book = await self.book(as_of)
        lines = await asyncio.to_thread(totals, book.positions)
        if not lines:
            raise RefusedError(409, f"there were no instruments on {as_of}")
        fields = SignedTotal.__struct_fields__
        signed_totals = (SignedTotal(**{field: getattr(line, field) for field in fields}) for line in lines)
        return SignedPeriod(as_of=as_of.isoformat(), offsets=book.ranges, totals=tuple(signed_totals))

    async def _wait_for_stages(self) -> None:
        """Staging's heartbeats can reach the view before the stage events that were sent ahead of them."""
        mirror, end = self._mirror, await self._kafka.records_written(Topic.STAGES, self._mirror.meta)
        try:
            async with asyncio.timeout(APPLY_TIMEOUT_S):
                while not mirror.head or sum(mirror.head.stage_offsets) < end:
                    await asyncio.sleep(POLL_S)
        except TimeoutError:
            raise RefusedError(409, "the view has not taken in all the stage events yet. Try again shortly") from None


_Restated = tuple[Difference, BookPosition | None]
"""A difference without its reasons, and the position whose event has them."""


def _restated(signed: Sequence[BookPosition], present: Sequence[BookPosition]) -> list[_Restated]:
    before, after = ({each.instrument: each for each in positions} for positions in (signed, present))
    found = []
    for instrument in before.keys() | after.keys():
        old, new = before.get(instrument), after.get(instrument)
        if (old and new and old.offset == new.offset) or _figures(old) == _figures(new):
            continue
        (signed_stage, signed_ead, signed_ecl), (stage, ead, ecl) = _figures(old), _figures(new)
        on_book = next(each for each in (new, old) if each and each.kind != "derecognised")
        difference = Difference(
            instrument=instrument,
            entity=on_book.entity,
            currency=on_book.currency,
            signed_stage=signed_stage,
            stage=stage,
            signed_ead=signed_ead,
            ead=ead,
            signed_ecl=signed_ecl,
            ecl=ecl,
            ecl_change=round((ecl or 0) - (signed_ecl or 0), 2),
            reasons=(),
        )
        found.append((difference, new))
    return sorted(found, key=lambda each: (-abs(each[0].ecl_change), each[0].instrument))


def _figures(position: BookPosition | None) -> tuple[int | None, float | None, float | None]:
    """Its stage, and its exposure and ECL in whole cents. All None if it is not on the book."""
    if position is None or position.kind == "derecognised":
        return None, None, None
    return position.stage, cents(position.ead) / 100, None if position.ecl is None else cents(position.ecl) / 100


def _described(restated: Sequence[_Restated]) -> list[Difference]:
    reasons = {event.instrument: event.reasons for event in events_of(each for _, each in restated if each)}
    return [structs.replace(each, reasons=reasons.get(each.instrument, ())) for each, _ in restated]
