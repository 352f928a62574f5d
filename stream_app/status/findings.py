"""What the facts mean, and what to do about them."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Literal

from msgspec import Struct

from stream_app.events.heartbeat import HEARTBEAT_S, FeedStatus, Heartbeat
from stream_app.events.rejection import Rejection
from stream_app.events.times import SECOND, format_time, parse_time
from stream_app.kafka.topics import partition_name
from stream_app.status.survey import MOST_REJECTIONS, RoleFacts, Survey, ViewFacts

# The same limits as in deploy/prometheus/rules.yml.
_MANY_RECORDS = 10_000
_MANY_INSTRUMENTS = 100
_LONG_UNDELIVERED = 600 * SECOND
_SILENT_AFTER = 8 * HEARTBEAT_S * SECOND
_MOST_SHOWN = 3

_WHEN_DROPPED = {
    "late": "They came too late for their day. To replace a name's history, use `cds-alarm publish --replace`.",
    "duplicate": "The feed sends the same quotes again. Check that it has new ones.",
    "surplus": "The feed sends more quotes for one instant than are used. Give each its own time.",
    "outlier": "Check the feed's prices and units.",
    "wild": "Its prices are far from those of the other sources. Check its units.",
    "stuck": "Its prices stand still while other sources move. Tell the vendor.",
    "ahead": "Check the feed's clock and dates.",
    "retired": "They are for retired names. Take those out of the feed.",
}

Severity = Literal["ok", "unknown", "warning", "problem"]


class Finding(Struct, omit_defaults=True):
    part: str
    state: Severity
    detail: str
    action: str | None = None
    market_time: str | None = None  # How far it has got.
    behind_s: float | None = None  # In market time: a role behind its input, a feed behind the wall clock.
    counts: dict[str, int] = {}


def findings_of(survey: Survey) -> list[Finding]:
    monitor, staging = survey.roles["monitor"], survey.roles["staging"]
    feeds = [feed for beat in monitor.heartbeats for feed in beat.feeds]
    known = [survey.newest_quote, _market_time(monitor.heartbeats)]
    return [
        _role("monitor", monitor, max(filter(None, known), default=None), survey.time),
        _role("staging", staging, _market_time(monitor.heartbeats), survey.time),
        *_losses(survey),
        _view(survey.view),
        _notifier(survey.roles["notifier"].members),
        *(_receiver(name, since, survey.time) for name, since in sorted(survey.undelivered.items())),
        *(_feed(feed, survey.time) for feed in feeds),
        *_rejections(survey.rejections),
        *_topics(survey),
    ]


def _market_time(beats: Sequence[Heartbeat], choose: Callable[[list[int]], int] = max) -> int | None:
    times = [parse_time(beat.market_time) for beat in beats if beat.market_time]
    return choose(times) if times else None


def _role(role: str, facts: RoleFacts, input_time: int | None, now: int) -> Finding:
    running = [beat for beat in facts.heartbeats if now - parse_time(beat.time) < _SILENT_AFTER and facts.members]
    partitions = max((beat.partitions for beat in facts.heartbeats), default=0)
    unread = sum(max(0, each.end - each.offset) for each in facts.progress)
    waiting = sum(beat.waiting for beat in running)
    # A monitor partition's time is that of its last quote. The book is assessed only as far as all its partitions are.
    reached = _market_time(facts.heartbeats, min if role == "staging" else max)
    counts = {"workers": facts.members, "partitions_running": len(running), "unread": unread, "waiting": waiting}
    found = Finding(role, "ok", "", counts=counts)
    words = [f"{_count(facts.members, 'worker')} on {len(running)} of {_count(partitions, 'partition')}"]
    if not running:
        words = ["starting or stuck" if facts.members else "not running"]
    if reached is not None:
        behind = max(0, (input_time or 0) - reached) if unread or waiting else 0
        found.market_time, found.behind_s = format_time(reached), behind / SECOND
        words.append(f"at {_moment(reached)}" + (f", {_duration(behind)} behind" if behind >= SECOND else ""))
    if unread:
        words.append(f"{_count(unread, 'record')} to read")
    if waiting:
        words.append(f"{_count(waiting, 'instrument' if role == 'staging' else 'quote')} waiting")
    found.detail = "; ".join(words)
    if not facts.members:
        found.state, found.action = "problem", f"Start `cds-alarm worker --roles {role}`, or read its last log line."
    elif len(running) < max(partitions, 1):
        found.state, found.action = "problem", "If this lasts over a minute, read each worker's /readyz and log."
    elif unread > _MANY_RECORDS or (role == "staging" and waiting > _MANY_INSTRUMENTS):
        more = f"add {role} workers, up to kafka.partitions"
        found.state, found.action = "warning", f"Expected in a backfill. If it does not shrink, {more}."
    return found


def _losses(survey: Survey) -> Iterator[Finding]:
    for role, facts in survey.roles.items():
        gone = {partition_name(p.partition): p.oldest - p.offset for p in facts.progress if p.offset < p.oldest}
        if gone:
            detail = f"retention has deleted {_count(sum(gone.values()), 'unread record')} of {_some(list(gone))}"
            action = "Check that period with `cds-alarm replay`, then start once with worker.accept_data_loss."
            yield Finding(role, "problem", detail, action, counts=gone)


def _view(view: ViewFacts | None) -> Finding:
    if view is None:
        return Finding("view", "unknown", "not checked", "Give --redis.")
    if view.fault:
        return Finding("view", "problem", f"cannot read Redis: {view.fault}", "Mend Redis. Alarms go on meanwhile.")
    if not view.written:
        return Finding("view", "problem", "nobody writes it", "Start a worker with the view role and this --redis.")
    found = Finding(
        "view", "ok", f"being written, {_count(view.behind, 'record')} behind", counts={"unread": view.behind}
    )
    if view.behind > _MANY_RECORDS:
        found.state, found.action = "warning", "The desk is not current. Wait while the view catches up."
    return found


def _notifier(members: int) -> Finding:
    if not members:
        return Finding("notifier", "warning", "not running", "Nobody is paged. Start `cds-alarm notifier`.")
    return Finding("notifier", "ok", f"1 active, {members - 1} standing by", counts={"notifiers": members})


def _receiver(name: str, waiting_since: Sequence[float], now: int) -> Finding:
    found = Finding(f"receiver {name}", "ok", "nothing queued", counts={"undelivered": len(waiting_since)})
    if waiting_since:
        waited = max(0, now - int(min(waiting_since) * SECOND))
        found.detail = f"{_count(len(waiting_since), 'event')} queued, the oldest for {_duration(waited)}"
        if waited > _LONG_UNDELIVERED:
            found.state, found.action = "problem", "Tell the desk by other means. The notifier's log has the cause."
    return found


def _feed(feed: FeedStatus, now: int) -> Finding:
    dropped = +Counter(feed.dropped)
    found = Finding(f"feed {feed.source}", "ok", "", counts={"accepted": feed.accepted, **dropped})
    words = [f"{feed.accepted:,} accepted"]
    if feed.newest:
        age = max(0, now - parse_time(feed.newest))
        found.market_time, found.behind_s = feed.newest, round(age / SECOND)
        words.insert(0, f"newest {_moment(parse_time(feed.newest))}, {_duration(age)} old")
    if dropped:
        words.append(f"dropped {_by_reason(dropped)}")
    found.detail = "; ".join(words)
    if feed.stale:
        found.state, found.action = "problem", f"{feed.stale} Check the vendor's connection."
    elif dropped.total() > feed.accepted:
        found.state, found.action = "warning", _WHEN_DROPPED.get(dropped.most_common(1)[0][0], "Check the feed.")
    return found


def _rejections(rejections: Sequence[Rejection]) -> Iterator[Finding]:
    by_topic: defaultdict[str, list[Rejection]] = defaultdict(list)
    for rejection in rejections:
        by_topic[rejection.topic].append(rejection)
    if not rejections:
        yield Finding("rejected", "ok", "none in 24 h")
    among = f"among the last {len(rejections):,}" if len(rejections) >= MOST_REJECTIONS else "in 24 h"
    for topic, each in sorted(by_topic.items()):
        reasons = Counter(rejection.reason for rejection in each)
        detail = f"{topic} {among}: {_by_reason(reasons)}. The last: {each[-1].detail[:120]}"
        action = "Mend the producer and send them again. `cds-alarm tail rejected` has each."
        yield Finding("rejected", "warning", detail, action, counts=dict(reasons))


def _topics(survey: Survey) -> list[Finding]:
    topics = survey.topics
    by_mend: defaultdict[str, list[str]] = defaultdict(list)
    for name, mends in topics.unfit.items():
        by_mend[", ".join(mends)].append(name)
    troubles: list[tuple[list[str], Severity, str, str]] = [
        (
            topics.missing,
            "problem",
            "missing",
            "Check kafka.prefix. A worker creates them; `cds-alarm topics` lists them.",
        ),
        (topics.offline, "problem", "without a leader", "Start the brokers that are down."),
        (topics.degraded, "warning", "with a replica out of step", "Check the brokers."),
    ]
    found = [
        Finding("topics", state, f"{what}: {_some(names)}", action) for names, state, what, action in troubles if names
    ]
    for settings, names in by_mend.items():
        found.append(
            Finding("topics", "problem", f"will lose or refuse records: {', '.join(names)}", f"Set {settings}.")
        )
    if not topics.settings_seen:
        found.append(Finding("topics", "warning", "their settings cannot be read", "Grant this user DescribeConfigs."))
    return found or [Finding("topics", "ok", f"all of {survey.prefix}.* are there, and fit")]


def _by_reason(counts: Counter[str]) -> str:
    return ", ".join(f"{count:,} {reason}" for reason, count in counts.most_common())


def _count(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'' if number == 1 else 's'}"


def _some(names: Sequence[str]) -> str:
    more = len(names) - _MOST_SHOWN
    return ", ".join(names[:_MOST_SHOWN]) + (f" and {more} more" if more > 0 else "")


def _moment(time: int) -> str:
    return format_time(time - time % SECOND).removesuffix("T23:59:59Z")


def _duration(length: int) -> str:
    seconds = length // SECOND
    for unit, size in (("days", 86_400), ("h", 3_600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds // size:,} {unit}"
    return f"{seconds} s"
