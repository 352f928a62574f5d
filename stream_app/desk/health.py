"""Whether the figures on the page can be trusted to be current."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from stream_app.desk.settings import DeskSettings
from stream_app.events.heartbeat import HEARTBEAT_S, FeedStatus, Heartbeat
from stream_app.events.signal import FEED_PREFIX
from stream_app.events.times import DAY, SECOND, close_of, format_time, parse_time
from stream_app.view.reader import ViewHead

HEARTBEAT_TIMEOUT_S = 5 * HEARTBEAT_S
FAR_BEHIND = 10_000  # Records that the view, or quotes that the monitor, has yet to work through.
MANY_INSTRUMENTS = 100
LAG_DAYS = 10  # Of market time.


class Problem(Struct, omit_defaults=True):
    part: Literal["redis", "view", "backlog", "monitor", "feed", "staging", "flood"]
    text: str
    passing: Annotated[bool, Meta(description="Whether it is work in progress, which ends by itself")] = False


class Health(Struct, kw_only=True):
    problems: Annotated[list[Problem], Meta(description="Empty when all is well")]
    last_quote_s: Annotated[float | None, Meta(description="Seconds since a quote last reached Kafka")] = None
    partitions: int = 0
    partitions_running: int = 0
    ended: Annotated[bool, Meta(description="Whether the quotes have come to their expected end")] = False
    feeds: tuple[FeedStatus, ...] = ()


def quoted_at(head: ViewHead) -> int | None:
    """The latest market time in the monitor's heartbeats."""
    times = (beat.market_time for beat in head.heartbeats if beat.role == "monitor")
    return max((parse_time(time) for time in times if time), default=None)


def staged_to(head: ViewHead) -> int | None:
    """The close up to which the slowest partition of staging has assessed, of those that have said."""
    beats, _ = _beats_of(head.heartbeats, "staging")
    return min((parse_time(beat.market_time) for beat in beats if beat.market_time), default=None)


def has_staged(head: ViewHead, day: int) -> bool:
    """Whether the book has reached that day's close: it has events that late, and no partition of staging is short."""
    beats, partitions = _beats_of(head.heartbeats, "staging")
    reached = staged_to(head)
    unknown = len(beats) < partitions or any(beat.waiting and not beat.market_time for beat in beats)
    is_short = unknown or (reached is not None and reached < close_of(day))
    return head.book_day is not None and head.book_day >= day and not is_short


def _beats_of(beats: list[Heartbeat], role: str) -> tuple[list[Heartbeat], int]:
    """The last beat of each partition that the role has now, and the number of those, which the newest beat gives."""
    beats = [beat for beat in beats if beat.role == role]
    partitions = max(beats, key=lambda beat: parse_time(beat.time)).partitions if beats else 0
    return [beat for beat in beats if beat.partition < partitions], partitions


def market_time_of(head: ViewHead | None, signalled: int | None) -> int | None:
    """The time of the latest quote. While history loads, it is as far as the signals have come."""
    heard = quoted_at(head) if head else None
    if heard is None or signalled is None:
        return signalled if heard is None else heard
    return signalled if heard - signalled > LAG_DAYS * DAY else max(heard, signalled)


def health_of(
    head: ViewHead | None, fault: str | None, settings: DeskSettings, now: int, signalled: int | None = None
) -> Health:
    """If Redis or the view has failed, only that is reported, since all else is known through them.

    `signalled` is the time of the latest signal.
    """
    if fault or head is None:
        return Health(problems=[Problem("redis", f"The desk cannot read Redis. {fault or ''}".strip())])
    rebuilding = Problem("backlog", "The view is being rebuilt from Kafka.", passing=True)
    if not head.meta and head.written:
        return Health(problems=[rebuilding])
    if not head.meta:
        advice = "Start a worker with --redis, and with the same kafka.prefix as the desk."
        return Health(problems=[Problem("view", f"Redis holds no view yet. {advice}")])
    if not head.written:
        text = "The worker has stopped, or has lost Kafka. Nothing updates this page."
        return Health(problems=[Problem("view", text)])

    def age_s(time: str) -> float:
        return max(0, round((now - parse_time(time)) / SECOND, 1))

    health = Health(problems=[])
    running = [beat for beat in head.heartbeats if age_s(beat.time) <= HEARTBEAT_TIMEOUT_S]
    beats, health.partitions = _beats_of(head.heartbeats, "monitor")
    health.partitions_running = sum(beat in running for beat in beats)
    health.last_quote_s = min((age_s(beat.last_arrival) for beat in beats if beat.last_arrival), default=None)
    health.feeds = next((beat.feeds for beat in beats if beat.feeds), ())
    if head.behind > FAR_BEHIND:  # It has not come to the latest heartbeats and alerts yet.
        text = f"The view is catching up, with {head.behind:,} records to go. Figures are not current."
        health.problems.append(Problem("backlog", text, passing=True))
        return health
    if "rebuilding" in head.meta:
        health.problems.append(rebuilding)
        return health
    market = market_time_of(head, signalled)
    monitor = _monitor_problem(health) or _loading(head, running, market) or _quotes_problem(health, settings)
    health.problems += filter(None, (monitor, _staging_problem(head, running, market)))
    health.problems += _feed_problems(head, health.feeds, settings)
    health.ended = settings.feed_ends and not health.problems and (health.last_quote_s or 0) > settings.feed_timeout_s
    return health


def _monitor_problem(health: Health) -> Problem | None:
    if not health.partitions_running:
        return Problem("monitor", "The monitor is not running, or Kafka is down. No alarm can be raised.")
    if stopped := health.partitions - health.partitions_running:
        share = f"{stopped} of {health.partitions} partitions"
        return Problem("monitor", f"The monitor has stopped on {share}. Their names can raise no alarm.")
    return None


def _loading(head: ViewHead, running: list[Heartbeat], market: int | None) -> Problem | None:
    waiting, heard = sum(beat.waiting for beat in running if beat.role == "monitor"), quoted_at(head)
    ahead = heard is not None and market is not None and heard > market
    if not ahead and waiting <= FAR_BEHIND:
        return None
    facts = [f"the monitor has reached {_date(market)}"] if market is not None else []
    facts += [f"quotes have come in up to {_date(heard)}"] if ahead and heard is not None else []
    facts += [f"{waiting:,} are waiting"] if waiting else []
    return Problem("backlog", f"History is loading: {'; '.join(facts)}. Figures are not current.", passing=True)


def _quotes_problem(health: Health, settings: DeskSettings) -> Problem | None:
    if health.last_quote_s is None:
        return Problem("feed", "No quote has arrived since the monitor started.", passing=settings.feed_ends)
    if health.last_quote_s > settings.feed_timeout_s and not settings.feed_ends:
        return Problem("feed", f"The feed has stopped: no quote for {_duration(health.last_quote_s)}.")
    return None


def _staging_problem(head: ViewHead, running: list[Heartbeat], market: int | None) -> Problem | None:
    known, partitions = _beats_of(head.heartbeats, "staging")
    beats = [beat for beat in known if beat in running]
    if head.has_instruments and not beats:
        return Problem("staging", "Staging is not running. Stages and ECL are not current.")
    if head.has_instruments and len(beats) < partitions:
        share = f"{partitions - len(beats)} of {partitions} partitions"
        return Problem("staging", f"Staging has stopped on {share}. Their stages and ECL are not current.")
    book, waiting = staged_to(head), sum(beat.waiting for beat in beats)
    lags = head.has_instruments and market is not None and book is not None and market - book > LAG_DAYS * DAY
    if not lags and waiting < MANY_INSTRUMENTS:
        return None
    facts = [f"{waiting:,} instruments wait to be assessed"] if waiting else []
    if lags and book is not None and market is not None:
        facts.append(f"the book has reached {_date(book)}, and the market {_date(market)}")
    return Problem("staging", f"Staging is behind: {'; '.join(facts)}. Stages and ECL are not current.", passing=True)


def _feed_problems(head: ViewHead, feeds: tuple[FeedStatus, ...], settings: DeskSettings) -> list[Problem]:
    alerts = [each.episode.alert for each in head.conditions if each.episode and each.episode.stands]
    stale = {FEED_PREFIX + feed.source: feed.stale for feed in feeds if feed.stale}
    stale |= {alert.entity: alert.explanation for alert in alerts if alert.kind == "feed-stale"}
    problems = [] if settings.feed_ends else [Problem("feed", f"Stale feed. {why}") for why in stale.values()]
    return problems + [Problem("flood", alert.explanation) for alert in alerts if alert.kind == "flood"]


def _date(time: int) -> str:
    return format_time(time)[:10]


def _duration(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("h", 3_600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds // length:.0f} {unit}"
    return f"{seconds:.0f} s"
