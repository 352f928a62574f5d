"""An analyst's actions become events on Kafka. The page sees them when they come back through the view."""

import asyncio
import uuid
from collections.abc import Sequence
from typing import Annotated, Literal

from aiokafka.errors import KafkaError
from msgspec import Meta, Struct

from stream_app.desk.refusal import RefusedError
from stream_app.desk.rows import Row
from stream_app.errors import CannotRunError
from stream_app.events.codec import encode
from stream_app.events.credit_event import CreditEvent
from stream_app.events.fields import Name, Text, Time
from stream_app.events.review import Action, Review
from stream_app.events.times import DAY, format_time, parse_time
from stream_app.kafka.cluster import Cluster
from stream_app.kafka.settings import KafkaSettings
from stream_app.kafka.topics import TOPIC_OF

SEND_TIMEOUT_S = 8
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


class Outbox:
    """Connects for each action: they are rare, and so there is no connection to keep alive."""

    def __init__(self, broker: str | None, settings: KafkaSettings) -> None:
        self._broker = broker
        self._settings = settings.model_copy(update={"connect_timeout_s": 0})
        self._security = Cluster("", settings).connection()["security_protocol"]

    def why_off(self, meta: dict[str, str]) -> str | None:
        if self._broker:
            return None
        if "broker" not in meta:
            return "Actions are off until a worker has written the view, or the desk is given --broker."
        if {meta.get("security"), self._security} != {"PLAINTEXT"}:  # Credentials go to no address read from Redis.
            return "Actions are off: Kafka is secured, so the desk needs --broker and its own kafka.* settings."
        return None

    async def send(self, events: Sequence[Review | CreditEvent], meta: dict[str, str]) -> None:
        if reason := self.why_off(meta):
            raise RefusedError(503, reason)
        cluster = Cluster(self._broker or meta["broker"], self._settings)
        try:
            async with asyncio.timeout(SEND_TIMEOUT_S), cluster.producer(request_timeout_ms=4_000) as producer:
                for event in events:
                    topic = cluster.name(TOPIC_OF[type(event)])
                    await producer.send_and_wait(topic, encode(event), event.entity.encode())
        except CannotRunError as error:
            raise RefusedError(503, f"Nothing was recorded: {error}") from None
        except (KafkaError, OSError) as error:
            cause = f"Kafka did not confirm the action ({type(error).__name__})"
            raise RefusedError(503, f"{cause}. Look at the name's history before trying again") from None
