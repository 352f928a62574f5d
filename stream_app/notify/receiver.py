"""What all receivers share. Each has a position and a connection of its own, so that none waits for another."""

import asyncio
import time
from abc import ABC, abstractmethod
from collections.abc import Coroutine
from contextlib import suppress
from typing import Any, NoReturn, Protocol

from stream_app.notify import metrics
from stream_app.notify.news import Audience, News
from stream_app.notify.news_log import NewsLog
from stream_app.notify.receiver_client import ReceiverClient
from stream_app.notify.settings import Endpoint, NotifySettings
from stream_app.notify.subscription import Subscription


class Saver(Protocol):
    """Stores the notifier's state. `StateChangelog` is the real one."""

    async def save(self) -> bool:
        """Waits until the state is stored, and gives True. False means that a request may go ahead without that."""

    def save_soon(self) -> object:
        """Asks for the state to be stored, and does not wait."""


class Receiver(ABC):
    audience: Audience

    def __init__(
        self, endpoint: Endpoint, client: ReceiverClient, news_log: NewsLog, saver: Saver, settings: NotifySettings
    ) -> None:
        self.name = endpoint.receiver
        self.finish_within_s = 3.0  # How long a request that is under way may still take, once `run` is cancelled.
        self._endpoint = endpoint
        self._client = client
        self._log = news_log
        self._saver = saver
        self._settings = settings
        self._position = news_log.positions[self.name]
        self._subscription = Subscription(endpoint, news_log)
        self._woken = asyncio.Event()

    def wake(self) -> None:
        self._woken.set()

    async def run(self) -> NoReturn:
        """Deliver until cancelled. A delivery is recorded once it is made, so a kill can repeat but not lose it."""
        gauges = {
            metrics.PENDING: lambda: len(self._waiting()),
            metrics.DELAY: lambda: max(time.time() - min(self._waiting(), default=time.time()), 0),
            metrics.RECEIVER_UP: lambda: self._client.is_up,
        }
        for gauge, function in gauges.items():
            gauge.labels(self.name).set_function(function)
        try:
            # The notifier that was active before may have made a request just now, or have been told to wait.
            await asyncio.sleep(max(self._endpoint.interval_s, self._position.not_before - time.time()))
            while True:
                self._woken.clear()
                if (idle_s := self._prepare()) > 0:
                    with suppress(TimeoutError):
                        async with asyncio.timeout(idle_s):
                            await self._woken.wait()
                    continue
                await self._attempt()
                if self._client.retry_after_s:
                    self._position.not_before = time.time() + self._client.retry_after_s
                    self._log.positions.put(self.name, self._position)
                self._saver.save_soon()
                if pause_s := self._client.pause_s():
                    await asyncio.sleep(pause_s)
        finally:
            for gauge in gauges:
                gauge.remove(self.name)

    @abstractmethod
    def _prepare(self) -> float:
        """Turns the news that has come into things to send. Must not block.

        Gives 0 if something is due now. Otherwise gives the seconds to wait, which further news cuts short.
        """

    @abstractmethod
    async def _attempt(self) -> None:
        """Tries once to send what is due, and keeps what was not accepted for the next attempt.

        Before each request it must await `Saver.save`, and it must make the request through `_run_to_its_end`.
        """

    @abstractmethod
    def _unsent(self) -> list[float]:
        """For each thing that is prepared but not yet accepted, when Kafka got its event. The metrics use this."""

    def _waiting(self) -> list[float]:
        untaken = (news for news in self._log.since(self._position.next) if self.audience in news.audiences)
        return [*self._unsent(), *(news.written for news in untaken if self._position.is_owed(news))]

    def _take_news(self) -> list[News]:
        """All that has come since the last call, for any audience. The caller is now responsible for it."""
        position, taken = self._position, list(self._log.since(self._position.next))
        if position.next < self._log.progress.next:
            position.next = self._log.progress.next
            for news in taken:
                position.offsets[news.partition] = max(position.offsets.get(news.partition, 0), news.offset + 1)
            self._log.positions.put(self.name, position)
        return taken

    async def _run_to_its_end(self, request: Coroutine[Any, Any, bool]) -> bool:
        """Awaits a request, and on cancellation lets it finish within `finish_within_s`.

        If a stop cut it short, its answer would not be recorded and the next notifier would send it again.
        """
        under_way = asyncio.ensure_future(request)
        try:
            return await asyncio.shield(under_way)
        except asyncio.CancelledError:
            await asyncio.wait([under_way], timeout=self.finish_within_s)
            under_way.cancel()
            raise
