"""One Alertmanager instance. It forgets alerts when it restarts, so the whole board is sent again and again."""

import time
from typing import Any

import msgspec

from stream_app.events.alert import ENDINGS
from stream_app.events.stage import Stage
from stream_app.notify import wording
from stream_app.notify.board import Posting, PostingBoard
from stream_app.notify.news import News
from stream_app.notify.news_log import NewsLog
from stream_app.notify.positions import POSTINGS
from stream_app.notify.receiver import Receiver, Saver
from stream_app.notify.receiver_client import ReceiverClient
from stream_app.notify.settings import Endpoint, NotifySettings
from stream_app.notify.subscription import is_borrower

ALERTS_PER_REQUEST = 500


class AlertmanagerReceiver(Receiver):
    audience = "pages"

    def __init__(
        self,
        endpoint: Endpoint,
        client: ReceiverClient,
        news_log: NewsLog,
        saver: Saver,
        settings: NotifySettings,
        deployment: str,
    ) -> None:
        super().__init__(endpoint, client, news_log, saver, settings)
        self._postings = news_log.state.table(POSTINGS.format(self.name), Posting)
        self._board = PostingBoard(self._postings, deployment, self._position.added, settings.expire_s)
        self._resend_at = 0.0
        self._prepare()
        # Pages that are older than the news log: the receiver is new, or its filters or the stored format were others.
        for name, page in news_log.incidents.pages():
            wanted = self._subscription.wants_kind(page.latest.kind) and self._subscription.wants_name(name)
            if wanted and not self._board.is_firing(page):
                self._board.fire(page, time.time(), accepted=None)

    def _prepare(self) -> float:
        for news in self._take_news():
            if self.audience in news.audiences:
                self._apply(news)
        return 0 if self._unsent() else self._resend_at - time.monotonic()

    def _apply(self, news: News) -> None:
        event, accepted = news.event, None if self._position.is_owed(news) else news.written
        if isinstance(event, Stage):
            if self._subscription.wants(news):
                self._board.notice(event, news.written, accepted)
        elif news.page and event.kind in ENDINGS:
            self._board.resolve(news.page, event, news.written, accepted)
        elif news.page and self._subscription.wants(news):
            self._board.fire(news.page, news.written, accepted)

    def _unsent(self) -> list[float]:
        return [posting.written for posting in self._postings.values() if posting.accepted is None]

    async def _attempt(self) -> None:
        resend = time.monotonic() >= self._resend_at
        due = [posting for posting in self._board.postings(time.time()) if resend or posting.accepted is None]
        # An empty list is sent too, so that a wrong address shows before an alarm depends on it.
        for first in range(0, max(len(due), 1), ALERTS_PER_REQUEST):
            await self._saver.save()
            if not await self._run_to_its_end(self._post(due[first : first + ALERTS_PER_REQUEST])):
                self._resend_at = 0  # It may be restarting.
                return
        if resend:
            self._resend_at = time.monotonic() + self._settings.resend_s

    async def _post(self, postings: list[Posting]) -> bool:
        now = time.time()
        about = {name: self._about(name) for name in {posting.name for posting in postings}}
        alerts = [self._board.render(posting, now) for posting in postings]
        for alert, posting in zip(alerts, postings, strict=True):
            link, annotations = about[posting.name]
            alert.update(link, annotations=alert["annotations"] | annotations)
        if is_accepted := await self._client.post(msgspec.json.encode(alerts)):
            for posting in postings:
                self._board.accept(posting, now)
        return is_accepted

    def _about(self, name: str) -> tuple[dict[str, Any], dict[str, str]]:
        """The link to the desk, and the annotations that follow the name as it is now and not the event."""
        facts = self._log.incidents.names.get(name)
        entity = (facts.entity if facts else name) if is_borrower(name) else None
        link = wording.desk_link(self._settings.desk_url, entity)
        annotations = {"name": entity, "exposure": wording.money(self._log.exposure(name))} if entity else {}
        return {"generatorURL": link} if link else {}, annotations
