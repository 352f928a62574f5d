"""An analyst's actions become events on Kafka. The page sees them when they come back through the view."""

import uuid
from collections.abc import Sequence
from typing import Annotated, Literal

from msgspec import Meta, Struct

from stream_app.desk.refusal import RefusedError
from stream_app.desk.rows import Row
from stream_app.events.credit_event import CreditEvent
from stream_app.events.fields import Name, Text, Time
from stream_app.events.review import Action, Review
from stream_app.events.times import DAY, format_time, parse_time

LONGEST_SNOOZE_DAYS = 90


class ReviewRequest(Struct, forbid_unknown_fields=True):
    entity: Name
    action: Action
    episodes: Annotated[
        tuple[Name, ...] | None,
        Meta(description="The alarms that were looked at; unless given, all that stand. Each gets a review"),
    ] = None
    comment: Text | None = None
    until: Annotated[str | None, Meta(description="The end of a snooze, by the wall clock")] = None


class OverrideRequest(Struct, forbid_unknown_fields=True):
    entity: Name
    stage: Literal[1, 2, 3]
    reason: Text
    expires: Time
    instrument: Annotated[Name | None, Meta(description="Unless given, all of the name's")] = None


def reviews_for(request: ReviewRequest, row: Row, author: str, now: int) -> list[Review]:
    action, comment = request.action, (request.comment or "").strip() or None
    if action in ("comment", "dismiss", "rebase") and not comment:
        raise RefusedError(400, f"{action} needs a comment")
    if (action == "snooze") != (request.until is not None):
        raise RefusedError(400, "snooze needs `until`, and no other action takes it")
    if request.until is not None and not now < parse_time(request.until, "until") <= now + LONGEST_SNOOZE_DAYS * DAY:
        raise RefusedError(400, f"a snooze must end within the next {LONGEST_SNOOZE_DAYS} days")
    if action == "rebase" and not row.series:
        raise RefusedError(409, "this name has no quotes, so there is no monitor to re-base")
    episodes: Sequence[str | None] = [None]
    if action not in ("comment", "rebase"):
        episodes = list(dict.fromkeys(row.episodes if request.episodes is None else request.episodes))
        if not episodes or not set(episodes) <= set(row.episodes):
            raise RefusedError(409, "that alarm does not stand. It may have cleared in the meantime")
    return [
        Review(
            id=uuid.uuid4().hex,
            time=format_time(now),
            entity=request.entity,
            author=author,
            action=action,
            episode=episode,
            comment=comment,
            until=request.until,
        )
        for episode in episodes
    ]


def override_for(request: OverrideRequest, author: str, time: str) -> CreditEvent:
    """`time` is the market's: staging runs on market time, and would hold back an event dated after it."""
    if not request.reason.strip():
        raise RefusedError(400, "an override needs a reason")
    if parse_time(request.expires, "expires") <= parse_time(time):
        raise RefusedError(400, f"expires must be after the market's time, {time}")
    return CreditEvent(
        time=time,
        entity=request.entity,
        kind="override",
        instrument=request.instrument,
        stage=request.stage,
        author=author,
        reason=request.reason.strip(),
        expires=request.expires,
    )
