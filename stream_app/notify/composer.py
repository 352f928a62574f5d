"""Which news goes into which message for people, and when. No I/O, no clock."""

import math
from collections import defaultdict
from collections.abc import Iterable
from datetime import datetime, timedelta

from stream_app.events.alert import Alert
from stream_app.events.fields import event_id
from stream_app.events.stage import Stage
from stream_app.events.times import SECOND, format_time
from stream_app.notify import messages, wording
from stream_app.notify.messages import NameEvents, PeopleMessage
from stream_app.notify.news import News
from stream_app.notify.news_log import NewsLog
from stream_app.notify.settings import Endpoint, NotifySettings, time_zone
from stream_app.notify.subscription import Subscription, is_borrower

MANY_NAMES = 5  # This many names at once share one message.
NAMES_PER_MESSAGE = 200
LONGEST_GATHER_FACTOR = 6  # News that keeps coming is sent after this many times `gather_s`.
# In a sell-off, names raise minutes apart. After MANY_NAMES messages of new alarms within RUSH_S, more are gathered.
RUSH_S = 900
RUSH_GATHER_FACTOR = 60

_FEED_NOTICES = ("silent", "frozen", "resumed")
_MARKET = ("market-stress", "market-calm")


class Composer:
    def __init__(
        self, endpoint: Endpoint, news_log: NewsLog, subscription: Subscription, settings: NotifySettings, now: float
    ) -> None:
        self._endpoint = endpoint
        self._log = news_log
        self._subscription = subscription
        self._settings = settings
        self._position = news_log.positions[endpoint.receiver]
        self._looked_at = self._position.next
        self._gathering: tuple[float, float] | None = None  # When the first and the last news for a message came.
        self._is_urgent = False
        self._new_alarms: list[float] = []  # When the latest messages of new alarms were composed.
        if not self._position.digest_time:
            news_log.positions.put(endpoint.receiver, self._position).digest_time = now

    def due(self, now: float) -> float:
        """When to take the news that is waiting and `compose` it. Call it whenever news comes."""
        for news in self._log.since(self._looked_at):
            if self._position.is_owed(news) and self._triggers_message(news) and self._subscription.wants(news):
                event = news.event
                self._gathering = self._gathering[0] if self._gathering else now, now
                can_wait = event.stage != 3 if isinstance(event, Stage) else event.kind in ("raised", "cleared")
                self._is_urgent |= not can_wait
        self._looked_at = self._log.progress.next
        if self._gathering is None:
            return now if self._position.next < self._looked_at else math.inf
        (first, last), gather_s = self._gathering, self._settings.gather_s
        if not self._is_urgent and sum(at > first - RUSH_S for at in self._new_alarms) >= MANY_NAMES:
            return first + RUSH_GATHER_FACTOR * gather_s
        return min(last + gather_s, first + LONGEST_GATHER_FACTOR * gather_s)

    def compose(self, taken: list[News], now: float) -> list[PeopleMessage]:
        """The messages for the news that the receiver has just taken: one for each name, or one for many."""
        if not taken:
            return []
        self._gathering, self._is_urgent = None, False
        news = self._subscription.select(n for n in taken if self._position.is_owed(n) and self._belongs_in_message(n))
        called = {each.name for each in news if self._triggers_message(each)}
        if any(each.event.kind in _MARKET and each.name in called for each in news):
            called |= {each.name for each in news if each.event.kind in _MARKET}
        changed = self._by_name((each.name, each.event) for each in news if each.name in called)

        markets = [name for name in changed if name.leading.kind in _MARKET]
        names = [name for name in changed if name.exposure is not None]
        apart = [name for name in changed if name.exposure is None and name.leading.kind not in _MARKET]
        is_stress = any(market.leading.kind == "market-stress" for market in markets)
        link, composed = wording.desk_link(self._settings.desk_url), []
        if len(names) >= MANY_NAMES or (is_stress and names):
            for first in range(0, len(names), NAMES_PER_MESSAGE):
                part = names[first : first + NAMES_PER_MESSAGE]
                composed.append(messages.about_many([] if first else markets, part, link))
        elif len(markets) > 1:
            composed, apart = [messages.about_many(markets, [], link)], names + apart
        else:
            apart = markets + names + apart
        composed += map(messages.about_name, apart)
        self._new_alarms += [now for message in composed if message.kind in ("raised", "sell-off")]
        del self._new_alarms[:-MANY_NAMES]
        return composed

    def digest_due(self) -> float:
        """When the next daily digest is due. Infinity if the receiver wants none."""
        if not self._subscription.wants_kind("digest"):
            return math.inf
        last = datetime.fromtimestamp(self._position.digest_time, time_zone(self._settings.time_zone))
        days = (last.date(), last.date() + timedelta(days=1))
        times = (datetime.combine(day, self._settings.digest_at, last.tzinfo).timestamp() for day in days)
        return next((time for time in times if time > self._position.digest_time), math.inf)

    def digest(self, now: float) -> list[PeopleMessage]:
        """The digest, if it is due and anything has changed since the last. Days that were missed get one for all."""
        if now < self.digest_due():
            return []
        position, wanted = self._log.positions.put(self._endpoint.receiver, self._position), self._subscription
        news = (each for each in self._log.since(position.digest_next) if "events" in each.audiences)
        changes = [(each.name, each.event) for each in news if position.is_owed(each) and wanted.wants_name(each.name)]
        standing = [(name, alert) for name, alert in self._log.incidents.open_alerts() if wanted.wants_name(name)]
        before, position.digest_open = position.digest_open, "".join(sorted(alert.id for _, alert in standing))
        position.digest_open = position.digest_open and event_id(position.digest_open)
        position.digest_time, position.digest_next = now, self._log.progress.next
        if not changes and position.digest_open == before:
            return []
        day = datetime.fromtimestamp(now, time_zone(self._settings.time_zone)).date().isoformat()
        alarms = self._by_name(each for each in standing if each[1].kind in ("raised", "worsened"))
        notices = self._by_name(each for each in standing if each[1].kind not in ("raised", "worsened"))
        time, link = format_time(int(now) * SECOND), wording.desk_link(self._settings.desk_url)
        return [messages.digest(day, time, self._by_name(changes), alarms, notices, link)]

    def _belongs_in_message(self, news: News) -> bool:
        """A quiet series is for the digest, unless the receiver's `kinds` ask for it by name."""
        is_left_out = news.event.kind in _FEED_NOTICES and self._endpoint.kinds is None
        return news.audiences != ("events",) and not is_left_out

    def _triggers_message(self, news: News) -> bool:
        """Whether this news is worth a message. Other news only adds detail to one that is going out anyway."""
        is_told = any(map(self._subscription.wants_group, news.sell_off))
        return "people" in news.audiences and self._belongs_in_message(news) and not is_told

    def _by_name(self, events: Iterable[tuple[str, Alert | Stage]]) -> list[NameEvents]:
        """The largest exposure comes first."""
        grouped: defaultdict[str, list[Alert | Stage]] = defaultdict(list)
        for name, event in events:
            grouped[name].append(event)
        names = []
        for name, own in grouped.items():
            facts = self._log.incidents.names.get(name)
            entity = facts.entity if facts else own[-1].entity
            exposure = self._log.exposure(name) if is_borrower(name) else None
            link = wording.desk_link(self._settings.desk_url, entity if is_borrower(name) else None)
            names.append(NameEvents(entity, facts.group if facts else None, exposure, link, own))
        return sorted(names, key=lambda name: -self._log.exposures.in_one_currency(name.exposure or {}))
