"""What the log of actions comes to: the register of overrides, proposals, assignments and signed periods."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Annotated, Literal

from msgspec import Meta, Struct

from stream_app.errors import InvalidEventError
from stream_app.events.codec import encode
from stream_app.events.credit_event import CreditEvent
from stream_app.events.fields import event_id
from stream_app.events.review import Decision, Figures
from stream_app.events.times import format_time, parse_time
from stream_app.staging.checks import check_input
from stream_app.view.changes import LoggedAction

OverrideState = Literal["proposed", "rejected", "scheduled", "in-force", "expired", "replaced", "withdrawn"]


class Override(Struct, kw_only=True):
    """A line of the register. `time` and `expires` are market times; `entered` and `ended` are by the wall clock."""

    id: str
    state: OverrideState
    entity: str
    instrument: Annotated[str | None, Meta(description="Null for all of the name's")]
    stage: int | None
    time: str
    expires: str | None
    reason: str | None
    author: str | None
    approver: str | None
    entered: str
    via: Annotated[Literal["desk", "topic"], Meta(description="`topic` if the desk has no record of making it")]
    before: Figures
    after: Figures
    ended: str | None = None
    ended_by: str | None = None


class Controls:
    """Topics are read in no set order, so nothing here depends on the order between a decision and its effect."""

    def __init__(self) -> None:
        self.log: list[LoggedAction] = []
        self.version = 0  # Rises with each action that can change a row of the watchlist.
        self.proposals: dict[str, Decision] = {}  # Those that wait, by id.
        self.periods: dict[str, Decision] = {}  # Sign-offs, by reporting date.
        self.assignments: list[Decision] = []
        self.caught_up: dict[str, int] = {}  # By user: up to when they have seen the changes.
        self.causes: dict[CreditEvent, Decision] = {}  # The decision behind each event that the desk sent.
        self._rejected: list[tuple[Decision, Decision]] = []
        self._effects: dict[CreditEvent, int] = {}  # With when each reached Kafka.

    def add(self, action: LoggedAction) -> None:
        """Takes the next action of the log."""
        self.log.append(action)
        self.version += action.review is None
        if action.credit_event and is_accepted(action.credit_event):
            self._effects.setdefault(action.credit_event, action.received_ms)
        if not (decision := action.decision):
            return
        proposal = self.proposals.pop(decision.proposal or "", None)
        if decision.step == "proposed":
            self.proposals[decision.id] = decision
        elif decision.step == "rejected":
            self._rejected += [(proposal, decision)] if proposal else []
        elif decision.credit_event:
            self.causes[decision.credit_event] = decision
        elif decision.period:
            self.periods.setdefault(decision.period.as_of, decision)
        elif decision.kind == "assign" and decision.entity:
            self.assignments.append(decision)
        elif decision.seen_until:
            self.caught_up[decision.author] = parse_time(decision.seen_until)

    def register(self, key_of: Callable[[str], str], market_time: int | None) -> list[Override]:
        """Every override, latest first. `key_of` joins the spellings of a name."""
        lines: list[Override] = []
        open_lines: dict[str, list[Override]] = defaultdict(list)
        for event in sorted(self._effects, key=lambda event: parse_time(event.time)):
            cause, sets = self.causes.get(event), event.kind == "override"
            entered = event.entered or format_time(1_000 * self._effects[event])
            due = market_time is None or parse_time(event.time) <= market_time
            for line in open_lines[key_of(event.entity)] if due else ():
                covered = line.instrument == event.instrument or (sets and event.instrument is None)
                if covered and not line.ended and not _has_expired(line, parse_time(event.time)):
                    line.state, line.ended, line.ended_by = "replaced" if sets else "withdrawn", entered, event.author
            if sets:
                id_ = (cause.proposal or cause.id) if cause else event_id(encode(event))
                lines.append(line := _line(id_, "in-force" if due else "scheduled", event, entered, cause))
                open_lines[key_of(event.entity)].append(line)
        for line in lines:
            if line.state == "in-force" and market_time is not None and _has_expired(line, market_time):
                line.state = "expired"
        lines += self._not_in_effect()
        return sorted(lines, key=lambda line: parse_time(line.entered), reverse=True)

    def _not_in_effect(self) -> Iterable[Override]:
        for proposal, verdict in (*self._rejected, *((each, None) for each in self.proposals.values())):
            if proposal.kind == "override" and proposal.credit_event:
                line = _line(proposal.id, "proposed", proposal.credit_event, proposal.time, proposal)
                if verdict:
                    line.state, line.ended, line.ended_by = "rejected", verdict.time, verdict.author
                yield line


def is_accepted(event: CreditEvent) -> bool:
    """Whether staging takes it. What it does not take is on `cds.rejected`."""
    try:
        check_input(event)
    except InvalidEventError:
        return False
    return True


def _has_expired(line: Override, time: int) -> bool:
    return parse_time(line.expires or line.time) < time


def _line(id_: str, state: OverrideState, event: CreditEvent, entered: str, cause: Decision | None) -> Override:
    return Override(
        id=id_,
        state=state,
        entity=event.entity,
        instrument=event.instrument,
        stage=event.stage,
        time=event.time,
        expires=event.expires,
        reason=event.reason,
        author=event.author,
        approver=event.approver,
        entered=entered,
        via="desk" if cause else "topic",
        before=cause.before if cause else {},
        after=cause.after if cause else {},
    )
