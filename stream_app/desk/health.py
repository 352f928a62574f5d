"""Whether the figures on the page can be trusted to be current. Judged by arrival, never by market time."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from stream_app.events.heartbeat import HEARTBEAT_S
from stream_app.events.times import SECOND, parse_time
from stream_app.view.reader import Head

HEARTBEAT_TIMEOUT_S = 5 * HEARTBEAT_S
FAR_BEHIND = 10_000


class Problem(Struct):
    part: Literal["redis", "view", "backlog", "monitor", "feed", "staging", "flood"]
    text: str


class Health(Struct, kw_only=True):
    problems: Annotated[list[Problem], Meta(description="Empty when all is well")]
    last_quote_s: Annotated[float | None, Meta(description="Seconds since a quote last reached Kafka")] = None
    partitions: int = 0
    partitions_running: int = 0


def health_of(head: Head | None, fault: str | None, feed_timeout_s: float, now: int) -> Health:
    """Names only the first broken link in a chain, since nothing can be known of those behind it."""
    if fault or head is None:
        return Health(problems=[Problem("redis", f"The desk cannot read Redis. {fault or ''}".strip())])
    if not head.meta:
        advice = "Start a worker with --redis, and with the same kafka.prefix as the desk."
        return Health(problems=[Problem("view", f"Redis holds no view yet. {advice}")])
    if not head.written:
        return Health(
            problems=[Problem("view", "The worker has stopped, or has lost Kafka. Nothing updates this page.")]
        )

    def age_s(time: str) -> float:
        return max(0, round((now - parse_time(time)) / SECOND, 1))

    health, behind = Health(problems=[]), int(head.meta.get("behind", 0))
    running = [(beat.role, beat.partition) for beat in head.heartbeats if age_s(beat.time) <= HEARTBEAT_TIMEOUT_S]
    if beats := [beat for beat in head.heartbeats if beat.role == "monitor"]:
        health.partitions = max(beats, key=lambda beat: parse_time(beat.time)).partitions
        health.partitions_running = sum(role == "monitor" and number < health.partitions for role, number in running)
        health.last_quote_s = min((age_s(beat.last_arrival) for beat in beats if beat.last_arrival), default=None)
    if problem := _first_problem(health, behind, feed_timeout_s):
        health.problems.append(problem)
    # Staging is a chain of its own. A view that is far behind has not come to its heartbeats yet.
    if head.has_instruments and ("staging", 0) not in running and behind <= FAR_BEHIND:
        health.problems.append(Problem("staging", "Staging is not running. Stages and ECL are not current."))
    for condition in head.conditions:
        if condition.episode and condition.episode.alert.kind == "flood":
            health.problems.append(Problem("flood", condition.episode.alert.explanation))
    return health


def _first_problem(health: Health, behind: int, feed_timeout_s: float) -> Problem | None:
    if behind > FAR_BEHIND:
        return Problem("backlog", f"The view is catching up, with {behind:,} records to go. Figures are not current.")
    if not health.partitions_running:
        return Problem("monitor", "The monitor is not running, or Kafka is down. No alarm can be raised.")
    if stopped := health.partitions - health.partitions_running:
        share = f"{stopped} of {health.partitions} partitions"
        return Problem("monitor", f"The monitor has stopped on {share}. Their names can raise no alarm.")
    if health.last_quote_s is None:
        return Problem("feed", "No quote has arrived since the monitor started.")
    if health.last_quote_s > feed_timeout_s:
        return Problem("feed", f"The feed has stopped: no quote for {_duration(health.last_quote_s)}.")
    return None


def _duration(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("h", 3_600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds // length:.0f} {unit}"
    return f"{seconds:.0f} s"
