"""One Alertmanager instance. It forgets alerts when it restarts, so the whole board is sent again and again."""

import time
from urllib.parse import urlsplit

import msgspec

from stream_app.notify.board import Board
from stream_app.notify.news import Entry
from stream_app.notify.positions import Position
from stream_app.notify.receiver import Receiver
from stream_app.notify.settings import Alertmanager, NotifySettings

API_PATH = "/api/v2/alerts"
ALERTS_PER_REQUEST = 500


class AlertmanagerReceiver(Receiver):
    def __init__(self, instance: Alertmanager, position: Position, settings: NotifySettings, deployment: str) -> None:
        base = urlsplit(instance.url.get_secret_value())
        url = base._replace(path=base.path.rstrip("/").removesuffix(API_PATH) + API_PATH).geturl()
        super().__init__(instance.receiver, url, position, settings)
        self._board = Board(deployment, position.added, settings.expire_s)
        self._unapplied: list[tuple[Entry, bool]] = []  # The board must hold still while a request is under way.
        self._resend_at = 0.0

    def offer(self, entry: Entry) -> bool:
        owed = super().offer(entry)
        self._unapplied.append((entry, owed))
        return owed

    def _idle_s(self) -> float:
        return 0 if self._pending else self._resend_at - time.monotonic()

    async def _attempt(self) -> bool:
        for entry, owed in self._unapplied:
            self._board.apply(entry, owed)
        self._unapplied.clear()
        covered = list(self._pending.values())
        resend = time.monotonic() >= self._resend_at
        due = [posting for posting in self._board.postings(time.time()) if resend or posting.accepted is None]
        # An empty list is sent too, so that a wrong address shows before an alarm depends on it.
        for first in range(0, max(len(due), 1), ALERTS_PER_REQUEST):
            postings, now = due[first : first + ALERTS_PER_REQUEST], time.time()
            if not await self._line.post(msgspec.json.encode([self._board.render(p, now) for p in postings])):
                self._resend_at = 0  # It may be restarting.
                return False
            for posting in postings:
                posting.accepted = posting.accepted or now
        if resend:
            self._resend_at = time.monotonic() + self._settings.resend_s
        for entry in covered:
            del self._pending[entry.event.id]
            self._move_past(entry)
        return bool(covered)
