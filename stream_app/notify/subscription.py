"""Which of the news a receiver has asked for."""

from collections.abc import Iterable

from stream_app.events.alert import ENDINGS
from stream_app.events.fields import fold_name
from stream_app.events.signal import FEED_PREFIX, GROUP_PREFIX, PORTFOLIO
from stream_app.notify.news import News
from stream_app.notify.news_log import NewsLog
from stream_app.notify.settings import Endpoint


def is_borrower(name: str) -> bool:
    """False for the portfolio, a group or a feed."""
    return name != PORTFOLIO and not name.startswith((GROUP_PREFIX, FEED_PREFIX))


class Subscription:
    def __init__(self, endpoint: Endpoint, news_log: NewsLog) -> None:
        self._endpoint = endpoint
        self._log = news_log
        self._groups = {fold_name(group) for group in endpoint.groups or ()}
        self._following = news_log.positions[endpoint.receiver].following

    def wants_kind(self, kind: str) -> bool:
        return self._endpoint.kinds is None or kind in self._endpoint.kinds

    def wants_group(self, group: str | None) -> bool:
        """None is the portfolio, which concerns every group."""
        return not self._groups or group is None or fold_name(group) in self._groups

    def wants_name(self, name: str) -> bool:
        if not is_borrower(name):
            return not name.startswith(GROUP_PREFIX) or self.wants_group(name.removeprefix(GROUP_PREFIX))
        facts, least = self._log.incidents.names.get(name), self._endpoint.min_exposure
        if not self.wants_group((facts and facts.group) or ""):
            return False
        return least is None or self._log.exposures.in_one_currency(self._log.exposure(name)) >= least

    def wants(self, news: News) -> bool:
        """Whether the news passes the receiver's filters, or ends an episode whose start did."""
        kind = news.event.kind
        return self.wants_kind(kind) and (
            (kind in ENDINGS and news.name in self._following) or self.wants_name(news.name)
        )

    def select(self, taken: Iterable[News]) -> list[News]:
        """The wanted part of all the news that the receiver has just taken.

        A receiver that is told of a name's alarm is told of its end, even if the name's exposure or group has changed.
        """
        selected, has_filter = [], bool(self._groups or self._endpoint.min_exposure)
        for news in taken:
            if self.wants(news):
                selected.append(news)
                if has_filter:
                    self._following.add(news.name)
        self._following -= {name for name in self._following if not self._log.incidents.has_open(name)}
        return selected
