"""What analysts do, and the record of it. Each action becomes an event on Kafka, and comes back through the view."""

import asyncio
from datetime import date
from typing import Annotated, Literal

from msgspec import Meta, Struct, field, structs

from stream_app.desk.alarms import standing_alarms
from stream_app.desk.audit import AuditAction, AuditEntry, audit_trail
from stream_app.desk.controls import Override, OverrideState
from stream_app.desk.decider import Decider
from stream_app.desk.kafka_link import KafkaLink
from stream_app.desk.mirror import Mirror
from stream_app.desk.month_end import MonthEnd
from stream_app.desk.overrides import OverrideRequest, Preview, override_for, preview_of
from stream_app.desk.position import events_of
from stream_app.desk.positions import Positions
from stream_app.desk.refusal import RefusedError
from stream_app.desk.reviews import ReviewRequest, reviews_for
from stream_app.desk.route import Caller, Page, Paging, Query, Route
from stream_app.events.credit_event import CreditEvent
from stream_app.events.fields import Name, Text, Time
from stream_app.events.review import Decision, Figures, Review
from stream_app.events.stage import Stage
from stream_app.events.times import close_of, day_of, day_of_date, format_time, parse_time


class AssignmentRequest(Struct, forbid_unknown_fields=True):
    entity: Name
    analyst: Annotated[Name | None, Meta(description="Null ends the assignment")]
    due: date | None = None
    episodes: Annotated[tuple[Name, ...], Meta(description="Assign only these alarms, for as long as one stands")] = ()
    comment: Text | None = None


class WithdrawalRequest(Struct, forbid_unknown_fields=True):
    override: Annotated[Name, Meta(description="Its id in the register")]
    reason: Text


class ApprovalRequest(Struct, forbid_unknown_fields=True):
    proposal: Name
    approve: Annotated[bool, Meta(description="False rejects it, which needs a comment")]
    comment: Text | None = None


class SignOffRequest(Struct, forbid_unknown_fields=True):
    as_of: date
    comment: Text | None = None


class CatchUpRequest(Struct, forbid_unknown_fields=True):
    until: Annotated[Time, Meta(description="The `until` of the changes that were read")]


class PreviewQuery(Query, kw_only=True):
    entity: str
    stage: Literal[1, 2, 3]
    instrument: str | None = None
    as_of: date | None = None


class RegisterQuery(Paging, kw_only=True):
    entity: str | None = None
    state: OverrideState | None = None


class AuditQuery(Paging, kw_only=True):
    entity: str | None = None
    author: str | None = None
    action: AuditAction | None = None
    start: Annotated[date | None, Meta(description="The first day, by the wall clock in UTC")] = field(
        default=None, name="from"
    )
    to: Annotated[date | None, Meta(description="The last day")] = None


class ActionRoutes:
    def __init__(
        self, mirror: Mirror, link: KafkaLink, decider: Decider, positions: Positions, month_end: MonthEnd
    ) -> None:
        self._mirror, self._link, self._decider, self._positions = mirror, link, decider, positions
        self._month_end, self._approval = month_end, mirror.settings.approval
        self.routes = (
            Route("POST", "/reviews", self.review, "analyst", 201, answers=list[Review], may_be_proposed=True),
            Route("POST", "/assignments", self.assign, "analyst", 201),
            Route("POST", "/changes/seen", self.catch_up, status=201),
            Route("GET", "/overrides", self.register),
            Route("GET", "/overrides/preview", self.preview),
            Route("POST", "/overrides", self.override, "analyst", 201, answers=CreditEvent, may_be_proposed=True),
            Route("POST", "/withdrawals", self.withdraw, "analyst", 201, may_be_proposed=True),
            Route("POST", "/periods", self.sign_off, "analyst", 201, may_be_proposed=True),
            Route("GET", "/proposals", self.proposals),
            Route("POST", "/approvals", self.approve, "analyst", 201),
            Route("GET", "/audit", self.audit),
        )

    async def review(self, body: ReviewRequest, caller: Caller) -> list[Review] | Decision:
        """Acknowledge, confirm, dismiss or snooze a name's alarms, comment on it, or re-base its monitor.

        Answers once Kafka has the events. `comment`, `dismiss` and `rebase` need a comment.
        """
        mirror, user, now = self._mirror, caller.identity.user, self._mirror.clock()
        row = mirror.detail(body.entity).row
        reviews = reviews_for(body, row, standing_alarms(mirror.board.view(body.entity), now), user, now)
        if body.action != "rebase":
            await self._link.send(reviews, mirror.meta)
            return reviews
        before, after = self._rebasing(row.entity)
        rebasing = self._decider.new(
            author=user,
            kind="rebase",
            entity=row.entity,
            comment=body.comment,
            review=reviews[0],
            before=before,
            after=after,
        )
        decision = await self._decider.submit(rebasing, self._approval)
        return [decision.review] if decision.step == "done" and decision.review else decision

    async def assign(self, body: AssignmentRequest, caller: Caller) -> Decision:
        """Give a name, or only its present alarms, to an analyst."""
        row, analyst = self._mirror.detail(body.entity).row, (body.analyst or "").strip() or None
        if not set(body.episodes) <= set(row.episodes):
            raise RefusedError(409, "that alarm does not stand. It may have cleared in the meantime")
        if body.due and not analyst:
            raise RefusedError(400, "a due date needs an analyst")
        due = body.due.isoformat() if body.due else None
        assignment = self._decider.new(
            author=caller.identity.user,
            kind="assign",
            entity=row.entity,
            comment=body.comment,
            analyst=analyst,
            due=due,
            episodes=body.episodes,
            before=_given(analyst=row.analyst, due=row.due),
            after=_given(analyst=analyst, due=due, of="its alarms" if body.episodes else None),
        )
        return await self._decider.submit(assignment, needs_approval=False)

    async def catch_up(self, body: CatchUpRequest, caller: Caller) -> Decision:
        """Note that the caller has read the changes, so that /changes starts from there."""
        until = format_time(min(parse_time(body.until, "until"), self._mirror.clock()))
        async with self._decider.deciding():
            note = self._decider.new(author=caller.identity.user, kind="catch-up", seen_until=until)
            return await self._decider.submit(note, needs_approval=False)

    async def register(self, query: RegisterQuery) -> Page[Override]:
        """Every override, whoever made it and however it ended. Latest first."""
        lines = self._mirror.current_board().register
        wanted = (
            line for line in lines if query.state in (None, line.state) and self._is_of(query.entity, line.entity)
        )
        return Page.of(query, list(wanted))

    async def preview(self, query: PreviewQuery) -> Preview:
        """What an override would do to the allowance."""
        return preview_of(await self._scope(query.entity, query.instrument, query.as_of), query.stage)

    async def override(self, body: OverrideRequest, caller: Caller) -> CreditEvent | Decision:
        """Set the stage of an instrument, or of all of a name's, until `expires` in market time."""
        proposal = await self._overriding(body, caller.identity.user)
        decision = await self._decider.submit(proposal, self._approval or body.as_of is not None)
        return decision.credit_event if decision.step == "done" and decision.credit_event else decision

    async def withdraw(self, body: WithdrawalRequest, caller: Caller) -> Decision:
        """End an override from the market's present time, so that the policy decides the stage again."""
        async with self._decider.deciding():
            withdrawal = self._withdrawing(body, caller.identity.user)
            return await self._decider.submit(withdrawal, self._approval)

    async def sign_off(self, body: SignOffRequest, caller: Caller) -> Decision:
        """Fix the figures of a reporting date. Later restatements show as differences from them."""
        async with self._decider.deciding():
            period = await self._month_end.period_to_sign(body.as_of)
            after: Figures = {"reporting_date": period.as_of}
            after |= {f"ecl.{line.currency}": line.ecl for line in period.totals if line.stage == "total"}
            signing = self._decider.new(
                author=caller.identity.user, kind="sign-off", comment=body.comment, period=period, after=after
            )
            return await self._decider.submit(signing, self._approval)

    async def proposals(self, query: Paging) -> Page[Decision]:
        """What waits for approval, oldest first."""
        return Page.of(query, list(self._mirror.current_board().controls.proposals.values()))

    async def approve(self, body: ApprovalRequest, caller: Caller) -> Decision:
        """Approve another analyst's proposal, or reject one. It is checked again, and takes effect now."""
        user, comment = caller.identity.user, (body.comment or "").strip() or None
        async with self._decider.deciding():
            if not (proposal := self._mirror.board.controls.proposals.get(body.proposal)):
                raise RefusedError(409, "no such proposal is waiting. It may have been decided in the meantime")
            if not body.approve:
                return await self._decider.reject(proposal, user, comment)
            return await self._decider.approve(await self._as_of_now(proposal), user, comment)

    async def audit(self, query: AuditQuery) -> Page[AuditEntry]:
        """Every action across all names, with who, when, before and after. Latest first."""
        first, last = (day_of_date(day) for day in (query.start or date.min, query.to or date.max))
        entries = [
            entry
            for entry in audit_trail(self._mirror.current_board().controls)
            if query.author in (None, entry.author)
            and query.action in (None, entry.action)
            and self._is_of(query.entity, entry.entity)
            and first <= day_of(parse_time(entry.time)) <= last
        ]
        return Page.of(query, entries)

    def _is_of(self, wanted: str | None, entity: str | None) -> bool:
        board = self._mirror.board
        return wanted is None or (entity is not None and board.key_of(entity) == board.key_of(wanted))

    async def _as_of_now(self, proposal: Decision) -> Decision:
        """The proposal as it would be made now. Refuses one that could no longer be made."""
        event = proposal.credit_event
        if proposal.period:
            period = await self._month_end.period_to_sign(date.fromisoformat(proposal.period.as_of))
            if period.totals != proposal.period.totals:
                raise RefusedError(
                    409, "the figures have changed since this was proposed. Reject it, and propose again"
                )
            return structs.replace(proposal, period=period)
        if event and proposal.override:
            renewed = self._withdrawing(WithdrawalRequest(proposal.override, event.reason or ""), proposal.author)
        elif event and event.stage:
            as_of = date.fromisoformat(proposal.as_of) if proposal.as_of else None
            terms = event.entity, event.stage, event.reason or "", event.expires or "", event.instrument, as_of
            renewed = await self._overriding(OverrideRequest(*terms), proposal.author)
        else:
            before, after = self._rebasing(proposal.entity or "")
            renewed = structs.replace(proposal, before=before, after=after)
        return structs.replace(renewed, id=proposal.id)

    async def _scope(self, entity: str, instrument: str | None, as_of: date | None) -> list[Stage]:
        """The instruments that an override would cover. Refuses during a rebuild, when some may be missing."""
        if not await self._mirror.reader.is_whole():
            raise RefusedError(503, "the view is being rebuilt from Kafka. Try again when it is ready")
        await self._mirror.refresh()  # The market's time must come from the same view as the instruments.
        key = self._mirror.current_board().key_of(entity)
        if as_of:
            book = await self._month_end.book(as_of, restated=True)
            positions = [each for each in book.positions if each.key == key and each.kind != "derecognised"]
        else:
            positions = await self._positions.of_name(key)
        if not (positions := [each for each in positions if instrument in (None, each.instrument)]):
            raise RefusedError(404, f"this name has no such instrument{f' on {as_of}' if as_of else ''}")
        return await asyncio.to_thread(events_of, positions)

    async def _overriding(self, request: OverrideRequest, author: str) -> Decision:
        positions = await self._scope(request.entity, request.instrument, request.as_of)
        time = self._mirror.market_time or format_time(max(parse_time(each.time) for each in positions))
        if request.as_of:
            self._check_back_dating(request.as_of, parse_time(time))
        as_of = request.as_of.isoformat() if request.as_of else None
        entity = self._mirror.board.view(request.entity).name
        event = override_for(request, entity, author, as_of or time, self._mirror.settings)
        preview = preview_of(positions, request.stage)
        return self._decider.new(
            author=author,
            kind="override",
            entity=entity,
            comment=event.reason,
            credit_event=event,
            as_of=as_of,
            before=preview.before(),
            after=preview.after(event),
        )

    def _check_back_dating(self, as_of: date, market_time: int) -> None:
        close, most = close_of(day_of_date(as_of)), self._mirror.settings.back_dating_days
        if not 0 <= day_of(market_time) - day_of(close) <= most:
            raise RefusedError(400, f"as_of must be within the {most} days up to {format_time(market_time)[:10]}")
        for signed in self._mirror.board.controls.periods:
            if parse_time(signed) >= close:
                raise RefusedError(409, f"{signed} is signed off, so no override can apply to {as_of}")

    def _withdrawing(self, request: WithdrawalRequest, author: str) -> Decision:
        line = next((line for line in self._mirror.board.register if line.id == request.override), None)
        if line is None:
            raise RefusedError(404, "the register has no such override")
        if line.state not in ("in-force", "scheduled"):
            raise RefusedError(409, f"that override is {line.state}")
        if not (reason := request.reason.strip()):
            raise RefusedError(400, "a withdrawal needs a reason")
        time = max(line.time, self._mirror.market_time or line.time, key=parse_time)
        event = CreditEvent(
            time=time,
            entity=line.entity,
            instrument=line.instrument,
            kind="override-withdrawn",
            author=author,
            reason=reason,
        )
        return self._decider.new(
            author=author,
            kind="withdraw",
            entity=line.entity,
            comment=reason,
            override=line.id,
            credit_event=event,
            before=_given(stage=str(line.stage), until=line.expires),
            after=_given(stage="by the policy", **{"from": time}),
        )

    def _rebasing(self, entity: str) -> tuple[Figures, Figures]:
        """The status and the baseline, as a spread, before and after."""
        detail = self._mirror.detail(entity)
        signal = detail.series[0].signal if detail.series else None
        before, after = _given(status=detail.row.status), _given(status="calm")
        if signal and signal.baseline and signal.intensity:
            before["baseline_bp"] = round(signal.spread_bp * signal.baseline / signal.intensity, 1)
            after["baseline_bp"] = round(signal.spread_bp, 1)
        return before, after


def _given(**values: str | None) -> Figures:
    return {name: value for name, value in values.items() if value is not None}
