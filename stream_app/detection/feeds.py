"""The health of each source of quotes over all partitions, so that an outage is one alert and not one per name."""

from bisect import bisect_right
from collections import Counter

from msgspec import Struct

from stream_app.detection.market import Market
from stream_app.detection.peers import MIN_PEERS
from stream_app.detection.settings import DetectionSettings
from stream_app.detection.weekdays import MAX_CADENCE, is_weekday, weekday_number
from stream_app.events.alert import RETIRED, Alert
from stream_app.events.fields import event_id
from stream_app.events.heartbeat import FeedStatus
from stream_app.events.signal import FEED_PREFIX
from stream_app.events.times import SECOND, close_of, date_of_day, day_of, format_time

UNNAMED = "quotes"  # What is shown for the quotes that name no source.

_DAYS_KEPT = 60
_LEAST_SHARE = 0.25  # Of its usual names. With fewer, the feed counts as not having quoted on the day.
_LEAST_DROPPED = 10
_FORGOTTEN_DAYS = 20  # Weekdays after which a stopped feed that no series rests on is taken to be retired.


class FeedCounts(Struct, array_like=True):
    """One partition's totals for one source. counters.py says what they mean."""

    accepted: int
    dropped: dict[str, int]
    newest: int
    unused: int
    faulty: int
    series: int  # Those whose latest quote is from this source.


class FeedReport(Struct, array_like=True):
    counts: FeedCounts
    names: dict[int, int]  # For each day, how many more names the source has quoted since the last report.


class Feed(Struct):
    partitions: dict[int, FeedCounts] = {}
    names: dict[int, int] = {}  # For each of its latest quoted days.
    newest: int = 0
    advanced_at: int = 0  # When `newest` last rose, by the wall clock.
    alert: Alert | None = None  # While it is stale.

    def usual_names(self, before: int) -> int:
        """The upper quartile of its days, so that an outage of some weeks does not become the norm."""
        counts = sorted([names for day, names in self.names.items() if day < before])
        return counts[3 * len(counts) // 4] if counts else 0

    def quoted_days(self, before: int, usual_names: int) -> list[int]:
        least = _LEAST_SHARE * usual_names
        return sorted([day for day, names in self.names.items() if day < before and names >= least])

    def total(self, counter: str) -> int:
        return sum(getattr(counts, counter) for counts in self.partitions.values())

    def dropped(self) -> Counter[str]:
        return sum((Counter(counts.dropped) for counts in self.partitions.values()), Counter())


class Feeds(Struct):
    sources: dict[str, Feed] = {}

    def add(self, partition: int, reports: dict[str, FeedReport], wall_time: int) -> None:
        for source, report in reports.items():
            feed = self.sources.setdefault(source, Feed())
            feed.partitions[partition] = report.counts
            if report.counts.newest > feed.newest:
                feed.newest, feed.advanced_at = report.counts.newest, wall_time
            for day, names in report.names.items():
                feed.names[day] = feed.names.get(day, 0) + names
            for day in sorted(feed.names)[:-_DAYS_KEPT]:
                del feed.names[day]

    def statuses(self) -> tuple[FeedStatus, ...]:
        return tuple(
            FeedStatus(
                source=source or UNNAMED,
                newest=format_time(feed.newest) if feed.newest else None,
                accepted=feed.total("accepted"),
                dropped=dict(feed.dropped()),
                stale=feed.alert.explanation if feed.alert else None,
            )
            for source, feed in sorted(self.sources.items())
        )


class FeedCheck(Struct):
    """Judges the feeds at one moment: against the market's closed days, and against the wall clock if there is one."""

    settings: DetectionSettings
    market: Market
    wall_time: int = 0
    feed_wait_s: float = 0  # How long a feed of old quotes may pause.

    def is_due(self, feeds: Feeds) -> bool:
        """Whether `alerts` would give any."""
        return any((self._fault(feed) is None) != (feed.alert is None) for feed in feeds.sources.values())

    def alerts(self, feeds: Feeds) -> list[Alert]:
        """Starts and ends the feeds' episodes."""
        alerts = []
        for source, feed in sorted(feeds.sources.items()):
            name, fault = source or UNNAMED, self._fault(feed)
            subject = f"The feed {source}" if source else "The feed of quotes"
            if fault and not feed.alert:
                episode = event_id("feed-stale", source, fault[0], feed.total("accepted"))
                feed.alert = Alert(
                    id=episode,
                    episode=episode,
                    entity=FEED_PREFIX + name,
                    source=name,
                    kind="feed-stale",
                    time=format_time(fault[0]),
                    explanation=f"{subject} {fault[1]}.",
                )
                alerts.append(feed.alert)
            elif feed.alert and not fault:
                retired = self._is_retired(feed)
                alerts.append(
                    Alert(
                        id=event_id("feed-resumed", feed.alert.id),
                        episode=feed.alert.id,
                        kind="feed-resumed",
                        time=max(format_time(feed.newest), feed.alert.time),
                        entity=feed.alert.entity,
                        source=name,
                        explanation=f"{subject} "
                        + ("has stayed away, and no series rests on it." if retired else "is in good order again."),
                        flags=(RETIRED,) if retired else (),
                    )
                )
                feed.alert = None
        return alerts

    def _is_retired(self, feed: Feed) -> bool:
        idle = weekday_number(self.market.before) - weekday_number(day_of(feed.newest))
        return idle > _FORGOTTEN_DAYS and feed.newest > 0 and not feed.total("series")

    def _fault(self, feed: Feed) -> tuple[int, str] | None:
        """When to date the alert, and what is wrong."""
        if self._is_retired(feed):
            return None
        usual = feed.usual_names(self.market.before)
        days = feed.quoted_days(self.market.before, usual)
        weekdays = list(map(weekday_number, days[-3:]))
        cadence = min(map(int.__sub__, weekdays[1:], weekdays), default=1)
        patience = max(self.settings.silent_days, self.settings.late_days + 1, 2 * min(cadence, MAX_CADENCE))
        if usual >= MIN_PEERS and len(days) > 1:
            later = bisect_right(self.market.days, days[-1])
            missed = list(filter(is_weekday, self.market.days[later : later + 2 * patience + 7]))
            if len(missed) > patience:
                return close_of(missed[patience]), (
                    f"has not quoted its usual {usual:,} names since {date_of_day(days[-1])}, so they are not watched"
                )
        if not self.wall_time:
            return None
        # An episode ends only well below the mark that began it.
        most = max(_LEAST_DROPPED, usual) // (2 if feed.alert else 1)
        if feed.total("faulty") >= most:
            reasons = ", ".join(f"{count:,} {reason}" for reason, count in feed.dropped().most_common())
            return self.wall_time, f"has most of its quotes dropped ({reasons} so far)"
        age = weekday_number(day_of(self.wall_time)) - weekday_number(day_of(feed.newest))
        if feed.newest and age > patience:
            newest = f"its newest quote is of {date_of_day(day_of(feed.newest))}"
            if feed.total("unused") >= most:
                return self.wall_time, f"keeps sending what it has sent before: {newest}"
            if self.wall_time - feed.advanced_at >= self.feed_wait_s * SECOND:
                return self.wall_time, f"has stopped: {newest}"
        return None
