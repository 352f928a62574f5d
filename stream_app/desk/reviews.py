"""From an analyst's request to the reviews that go to Kafka."""

import uuid
from collections.abc import Sequence
from typing import Annotated

from msgspec import Meta, Struct

from stream_app.desk.alarms import StandingAlarm
from stream_app.desk.refusal import RefusedError
from stream_app.desk.rows import WatchRow
from stream_app.events.fields import Name, Text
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
    seen: Annotated[
        tuple[Name, ...] | None,
        Meta(description="The row's `seen`. If an alarm has got worse since, the review is refused"),
    ] = None


def reviews_for(
    request: ReviewRequest, row: WatchRow, alarms: list[StandingAlarm], author: str, now: int
) -> list[Review]:
    """One review for each alarm that the request is about, or a single one for a comment or a re-basing."""
    action, comment = request.action, (request.comment or "").strip() or None
    if action in ("comment", "dismiss", "rebase") and not comment:
        raise RefusedError(400, f"{action} needs a comment")
    if (action == "snooze") != (request.until is not None):
        raise RefusedError(400, "snooze needs `until`, and no other action takes it")
    if request.until is not None and not now < parse_time(request.until, "until") <= now + LONGEST_SNOOZE_DAYS * DAY:
        raise RefusedError(400, f"a snooze must end within the next {LONGEST_SNOOZE_DAYS} days")
    if action == "rebase" and not row.series:
        raise RefusedError(409, "this name has no quotes, so there is no monitor to re-base")
    about: Sequence[StandingAlarm | None] = [None] if action in ("comment", "rebase") else _alarms_of(request, alarms)
    return [
        Review(
            id=uuid.uuid4().hex,
            time=format_time(now),
            entity=row.entity,
            author=author,
            action=action,
            episode=alarm.id if alarm else None,
            comment=comment,
            until=request.until,
            seen=alarm.latest_id if alarm else None,
            before=alarm.state if alarm else None,
        )
        for alarm in about
    ]


def _alarms_of(request: ReviewRequest, alarms: list[StandingAlarm]) -> list[StandingAlarm]:
    standing = {alarm.id: alarm for alarm in alarms if alarm.id}
    wanted = dict.fromkeys(standing if request.episodes is None else request.episodes)
    if not wanted or not wanted.keys() <= standing.keys():
        raise RefusedError(409, "that alarm does not stand. It may have cleared in the meantime")
    if request.seen is not None and any(standing[id_].latest_id not in request.seen for id_ in wanted):
        raise RefusedError(409, "that alarm has got worse in the meantime. Look at it again")
    return [standing[id_] for id_ in wanted]
