"""One series' episodes, and the pages that follow from them. A group or a feed counts as a series here.

The episodes say what is true, and the pages what people have been told. After an ordinary alert the page is updated
at once. After a withdrawal the update waits a few seconds: if the right episode follows, the page simply stays.
"""

from dataclasses import dataclass
from typing import Literal

import msgspec
from msgspec.structs import replace

from stream_app.events.alert import ENDINGS, LATE, RELOADED, WITHDRAWN, Alert
from stream_app.notify.news import DAY_S, Receipt, StandingPage, Verdict

KEEP_ENDED_S = 100 * DAY_S  # Longer than an episode can be withdrawn, or written again by a recovering worker.
MOST_ENDED = 50


class TrackedEpisode(msgspec.Struct, omit_defaults=True):
    kind: str  # Of its start. Empty if only its end has been seen.
    began: float
    latest: Alert | None = None  # Its start or its latest `worsened`. None once it is over.
    announced: bool = False  # Whether any alert of it was news.
    worsenings: list[str] = []  # Their ids.
    ended: float | None = None  # When it was ended, or displaced by a later one.
    ended_by: Literal["ending", "withdrawal"] | None = None


class Unsettled(msgspec.Struct):
    """A page that waits to see whether a withdrawn episode is replaced."""

    ending: Alert  # The withdrawal, or the end of the replacement.
    receipt: Receipt  # Of the latest alert since.
    announced: bool  # Whether the withdrawn episode was.
    by_reload: bool
    has_news: bool = False  # Whether a start or a worsening since then was news.


@dataclass(frozen=True, slots=True)
class PageChange:
    what: Literal["opened", "worsened", "amended", "ended"]
    alert: Alert
    receipt: Receipt
    page: StandingPage | None  # None for the end of an episode that had no page.


class TrackedSeries(msgspec.Struct, omit_defaults=True):
    name: str
    episodes: dict[str, TrackedEpisode] = {}
    pages: dict[str, StandingPage] = {}  # By the kind of the start.
    unsettled: dict[str, Unsettled] = {}  # Likewise.

    @property
    def is_announced(self) -> bool:
        return any(episode.announced for episode in self.episodes.values())

    def open_episodes(self, kind: str | None = None) -> list[TrackedEpisode]:
        return [each for each in self.episodes.values() if each.latest and kind in (None, each.kind)]

    def is_copy(self, alert: Alert) -> bool:
        if (episode := self.episodes.get(alert.episode)) is None:
            return False
        if alert.kind in ENDINGS:
            return episode.ended_by == "withdrawal" or (episode.ended_by == "ending" and WITHDRAWN not in alert.flags)
        return alert.kind != "worsened" or episode.latest is None or alert.id in episode.worsenings

    def take(self, alert: Alert, receipt: Receipt, is_live: bool) -> tuple[Verdict, PageChange | None]:
        """Applies an alert that is no copy. Gives the verdict on it, and how the page changes at once, if it does."""
        kind = "" if alert.kind in ENDINGS else "raised" if alert.kind == "worsened" else alert.kind
        episode = self.episodes.setdefault(alert.episode, TrackedEpisode(kind, receipt.happened))
        is_withdrawal = alert.kind in ENDINGS and WITHDRAWN in alert.flags
        if alert.kind in ENDINGS:
            # Whoever heard of an episode hears of its end, and nobody else hears of its withdrawal.
            is_news = episode.announced or (is_live and not is_withdrawal)
            episode.latest, episode.worsenings = None, []
            episode.ended, episode.ended_by = receipt.written, "withdrawal" if is_withdrawal else "ending"
        else:
            is_news = is_live
            if alert.kind == "worsened":
                episode.worsenings.append(alert.id)
            elif LATE not in alert.flags:
                self._displace(episode, receipt.written)
            episode.latest = alert
        episode.announced |= is_news
        verdict: Verdict = "news" if is_news else "history"

        if waiting := self.unsettled.get(episode.kind):
            waiting.receipt = receipt
            waiting.ending = alert if alert.kind in ENDINGS and RELOADED not in alert.flags else waiting.ending
            waiting.by_reload |= RELOADED in alert.flags
            waiting.has_news |= is_news and alert.kind not in ENDINGS
        elif is_withdrawal and episode.kind and (episode.announced or episode.kind in self.pages):
            self.unsettled[episode.kind] = Unsettled(alert, receipt, episode.announced, RELOADED in alert.flags)
        else:
            is_fresh = is_news and alert.kind == "raised" and LATE not in alert.flags
            ending = alert if alert.kind in ENDINGS else None
            return verdict, self._update_page(episode.kind, receipt, ending, announce=is_news, as_new=is_fresh)
        return verdict, None

    def settle(self, kind: str) -> PageChange | None:
        """Ends the wait for the replacement of a withdrawn episode of this kind, and gives how the page changes."""
        waiting = self.unsettled.pop(kind)
        if kind in self.pages or self.open_episodes(kind):
            # Reloaded alerts are never news, so news during a reload is a live alarm of its own.
            return self._update_page(
                kind, waiting.receipt, waiting.ending, announce=waiting.has_news, as_new=waiting.by_reload
            )
        # The page has already ended. People are told only if the alarm that they heard of was a mistake.
        is_erased = waiting.announced and not waiting.by_reload and WITHDRAWN in waiting.ending.flags
        return PageChange("ended", waiting.ending, waiting.receipt, None) if is_erased else None

    def forget(self, now: float) -> bool:
        """Drop the episodes that ended long ago. Whether there were any."""
        ended = [(episode.ended, key) for key, episode in self.episodes.items() if episode.ended is not None]
        old = [key for n, (at, key) in enumerate(ended) if at < now - KEEP_ENDED_S or n < len(ended) - MOST_ENDED]
        for key in old:
            del self.episodes[key]
        return bool(old)

    def _displace(self, later: TrackedEpisode, written: float) -> None:
        """A series has one episode of a kind at a time, even if the end of the one before never came."""
        for episode in self.open_episodes(later.kind):
            if episode.began <= later.began:
                episode.latest, episode.ended = None, written

    def _update_page(
        self, kind: str, receipt: Receipt, ending: Alert | None, announce: bool, as_new: bool
    ) -> PageChange | None:
        """Make the page agree with the episodes. Unless `announce`, no page is opened or escalated.

        With `as_new`, a start is told as a new alarm even though the series has a page already.
        """
        page = self.pages.get(kind)
        standing = max(reversed(self.open_episodes(kind)), key=lambda episode: episode.began, default=None)
        if standing is None or standing.latest is None:
            self.pages.pop(kind, None)
            return PageChange("ended", ending, receipt, page) if ending and (page or announce) else None

        alert = standing.latest
        announce = announce and standing.announced
        spread_bp, has_worsened = alert.spread_bp or 0.0, alert.kind == "worsened"
        if page and page.latest.id == alert.id:
            return None
        if page is None and not announce:
            return None
        what: Literal["opened", "worsened", "amended"]
        if page is None:
            what = "worsened" if has_worsened else "opened"
            page = StandingPage(alert, alert, int(has_worsened), spread_bp)
        elif announce and has_worsened and (LATE not in alert.flags or not 0 < spread_bp <= page.worst_bp):
            what, page = "worsened", StandingPage(page.first, alert, page.escalation + 1, max(spread_bp, page.worst_bp))
        else:
            what, page = (
                "opened" if announce and as_new and not has_worsened else "amended",
                replace(page, latest=alert),
            )
        self.pages[kind] = page
        return PageChange(what, alert, receipt, page)
