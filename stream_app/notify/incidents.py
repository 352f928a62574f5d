"""Each name's incident, which lasts from the first alarm of any of its series to the end of the last.

Alerts come in, and go out as news for the audiences that they concern. No I/O, no clock.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator

import msgspec
from msgspec.structs import replace

from stream_app.events.alert import ENDINGS, LATE, RELOADED, WITHDRAWN, Alert
from stream_app.events.codec import encode
from stream_app.events.fields import Event, event_id
from stream_app.events.signal import GROUP_PREFIX, PORTFOLIO, group_entity
from stream_app.events.times import DAY, day_of, parse_time
from stream_app.notify.backfill import LEAST_LATENESS_S, BackfillFilter
from stream_app.notify.news import Audience, News, Receipt, StandingPage, Verdict, name_of, news_of
from stream_app.notify.series import PageChange, TrackedSeries
from stream_app.notify.state import NotifierState

RELOAD_PAUSE_FACTOR = 6  # A reload is over when nothing of it has come for this many times `gather_s`.
RELOAD_RESTATES_S = 1_800  # For this long after a reload, the restated stages of its names count as part of it.
SELL_OFF_SPAN = 14 * DAY  # Groups whose stress begins this close together are in one sell-off.

_BY_WALL_CLOCK = ("flood", "flood-over", "feed-stale", "feed-resumed")


class SeriesSeen(Event, frozen=True, kw_only=True, gc=False):
    """The fields of a signal that the notifier reads."""

    time: str
    entity: str
    tenor: str
    seniority: str
    currency: str
    pd_source: str
    group: str | None = None
    generation: int = 0
    formerly: str | None = None


def series_key(event: Alert | SeriesSeen) -> str:
    parts = (event.formerly or event.entity, event.tenor, event.seniority, event.currency, event.pd_source)
    return "|".join(part or "" for part in parts)


def subjects_of(signal: SeriesSeen) -> tuple[str, ...]:
    """The keys of its series, and of the markets that the series is part of."""
    markets = (PORTFOLIO, group_entity(signal.group)) if signal.group else (PORTFOLIO,)
    return series_key(signal), *(f"{market}||||" for market in markets)


class NameFacts(msgspec.Struct, array_like=True, gc=False):
    entity: str  # As it is called now.
    group: str | None = None
    generation: int = 0  # That of its latest alert.
    reloaded_generation: int = 0  # The highest on an alert or a signal. Signals may be read first.
    reloaded: float = 0.0  # When its history was last replaced.
    worsened: tuple[int, str] | None = None  # The day and the series of the last `worsened` that people were told of.


class Incidents:
    def __init__(
        self, state: NotifierState, backfill: BackfillFilter, gather_s: float, announce: Callable[[News], None]
    ) -> None:
        self.names = state.table("names", NameFacts)
        self._series = state.table("series", TrackedSeries)
        self._backfill = backfill
        self._gather_s = gather_s
        self._reload_pause_s = RELOAD_PAUSE_FACTOR * gather_s
        self._announce = announce
        self._keys: defaultdict[str, set[str]] = defaultdict(set)  # Of each name's series.
        for key, series in self._series.items():
            self._keys[series.name].add(key)
        self._unsettled = {key for key, series in self._series.items() if series.unsettled}
        self._reloading = max((facts.reloaded for facts in self.names.values()), default=0.0)

    def observe(self, event: Alert | SeriesSeen, receipt: Receipt) -> NameFacts:
        """Note what an alert or a signal says about its name."""
        name, written = event.formerly or event.entity, receipt.written
        facts = self.names.get(name) or self.names.put(name, NameFacts(event.entity))
        is_old = receipt.happened < written - LEAST_LATENESS_S
        reload_goes_on = is_old and 0 < written - facts.reloaded < self._reload_pause_s
        if event.generation > facts.reloaded_generation or reload_goes_on:
            self.names.put(name, facts).reloaded_generation = max(event.generation, facts.reloaded_generation)
            facts.reloaded = self._reloading = written
        if (facts.entity, facts.group) != (event.entity, event.group or facts.group):
            self.names.put(name, facts).entity = event.entity
            facts.group = event.group or facts.group
        return facts

    def is_reloading(self, name: str, written: float) -> bool:
        """Whether something that was written at this time belongs to a `publish --replace` of the name."""
        facts = self.names.get(name)
        return facts is not None and -60 < written - facts.reloaded < RELOAD_RESTATES_S  # Two workers' clocks differ.

    def take(self, alert: Alert, json: bytes, receipt: Receipt) -> Verdict:
        """Applies an alert, announces whatever news it makes, and gives the verdict on it. `json` is its record."""
        name, key = name_of(alert), series_key(alert)
        facts = self.observe(alert, receipt)
        if alert.generation < facts.generation:
            return "void"
        if alert.generation > facts.generation:
            self._end_generation(name, receipt)
            self.names.put(name, facts).generation = alert.generation
        if alert.kind in ENDINGS or alert.kind == "worsened":
            # An episode stays with the series that it began in, whatever the alert calls that series now.
            key = next((each for each in self._keys.get(name, ()) if alert.episode in self._series[each].episodes), key)
        if key in self._series:
            self._settle(key, receipt.written)
            if self._series[key].is_copy(alert):
                return "copy"
        series = self._series.get(key) or TrackedSeries(name)

        is_late = LATE in alert.flags
        is_live = is_late and series.is_announced and not _is_market(name)
        if RELOADED in alert.flags:
            self.names.put(name, facts).reloaded = self._reloading = receipt.written
        else:
            in_market_time = alert.kind not in _BY_WALL_CLOCK
            is_live |= self._backfill.is_live(key, receipt, late=is_late, in_market_time=in_market_time)
        return self._apply(key, series, alert, json, receipt, is_live)

    def settle(self, now: float) -> None:
        """For each withdrawn episode whose wait for a replacement is over, ends its page unless one has come."""
        for key in sorted(self._unsettled):
            self._settle(key, now)

    def pages(self) -> Iterator[tuple[str, StandingPage]]:
        return ((series.name, page) for series in self._series.values() for page in series.pages.values())

    def open_alerts(self) -> Iterator[tuple[str, Alert]]:
        """The latest alert of every open episode, history included, with its name."""
        for series in self._series.values():
            yield from ((series.name, episode.latest) for episode in series.open_episodes() if episode.latest)

    def has_open(self, name: str) -> bool:
        return any(series.pages or series.open_episodes() for series in self._series_of(name))

    def forget(self, now: float) -> None:
        for key, series in list(self._series.items()):
            if series.forget(now):
                self._series.put(key, series)
            if not (series.episodes or series.pages or series.unsettled):
                self._series.drop(key)
                self._keys[series.name].discard(key)
                if not self._keys[series.name]:
                    del self._keys[series.name]

    def _series_of(self, name: str) -> list[TrackedSeries]:
        return [self._series[key] for key in self._keys.get(name, ())]

    def _apply(self, key: str, series: TrackedSeries, alert: Alert, json: bytes, at: Receipt, is_live: bool) -> Verdict:
        self._keys[series.name].add(key)
        verdict, change = self._series.put(key, series).take(alert, at, is_live)
        series.forget(at.written)
        if verdict == "news":
            self._announce(news_of(json, at, series.name, "events"))
        if change:
            self._announce_change(key, change)
        if series.unsettled:
            self._unsettled.add(key)
        return verdict

    def _end_generation(self, name: str, receipt: Receipt) -> None:
        """A new generation begins. It may use the old ids again, so the old episodes are ended and forgotten."""
        for key in sorted(self._keys.get(name, ())):
            series = self._series[key]
            for episode in series.open_episodes():
                if episode.latest:  # The monitor has usually withdrawn it already.
                    ending = _withdrawal(episode.latest, episode.kind)
                    self._apply(key, series, ending, encode(ending), receipt, is_live=False)
            self._series.put(key, series).episodes.clear()
            for waiting in series.unsettled.values():
                waiting.by_reload = True

    def _settle(self, key: str, now: float) -> None:
        series = self._series[key]
        for kind, waiting in list(series.unsettled.items()):
            due = waiting.receipt.written + self._gather_s
            if waiting.by_reload:
                due = max(waiting.receipt.written, self._reloading) + self._reload_pause_s
            if now >= due and (change := self._series.put(key, series).settle(kind)):
                self._announce_change(key, change)
        if not series.unsettled:
            self._unsettled.discard(key)

    def _announce_change(self, key: str, change: PageChange) -> None:
        name = self._series[key].name
        audiences: list[Audience] = ["pages"] if change.page else []
        if self._changes_the_incident(key, change):
            audiences.append("people")
        if audiences:
            news = news_of(encode(change.alert), change.receipt, name, *audiences, page=change.page)
            news.sell_off = self._other_groups_in_stress(change.alert) if _is_market(name) else ()
            self._announce(news)

    def _changes_the_incident(self, key: str, change: PageChange) -> bool:
        """A name's incident opens with the first alarm of any of its series, and ends with the last."""
        alert, own = change.alert, self._series[key]
        if change.what == "amended":
            return False
        if alert.kind not in ("raised", "worsened", "cleared"):
            return True
        others = [series for series in self._series_of(own.name) if series is not own]
        if alert.kind == "worsened":
            facts, day = self.names[own.name], day_of(parse_time(alert.time))
            if facts.worsened and facts.worsened[0] == day and facts.worsened[1] != key:
                return False
            self.names.put(own.name, facts).worsened = day, key
            return True
        if any("raised" in series.pages for series in others):
            return False
        if alert.kind == "raised" or (change.page and WITHDRAWN in alert.flags):
            return True
        return not any(series.open_episodes("raised") for series in others)

    def _other_groups_in_stress(self, alert: Alert) -> tuple[str | None, ...]:
        markets = (series for name in self._keys if _is_market(name) for series in self._series_of(name))
        others = [page.first for series in markets for page in series.pages.values() if series.name != alert.entity]
        if alert.kind == "market-stress":
            others = [each for each in others if abs(parse_time(alert.time) - parse_time(each.time)) <= SELL_OFF_SPAN]
        return tuple(each.group for each in others)


def _is_market(name: str) -> bool:
    return name == PORTFOLIO or name.startswith(GROUP_PREFIX)


def _withdrawal(latest: Alert, opening: str) -> Alert:
    return replace(
        latest,
        id=event_id("void", latest.episode, latest.generation),
        kind="cleared" if opening == "raised" else "resumed",
        explanation=f"The history of {latest.entity} was replaced, and this rested on the old one.",
        flags=(WITHDRAWN, RELOADED),
    )
