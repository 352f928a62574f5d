"""Webhooks: one request at a time, in order, signed as the Standard Webhooks specification says."""

import base64
import hmac
import html
import logging
import re
import time
from abc import abstractmethod
from collections.abc import Sequence

import msgspec

from stream_app.events.alert import Alert
from stream_app.events.fields import event_id
from stream_app.events.times import format_time, parse_time
from stream_app.notify.composer import Composer
from stream_app.notify.messages import PeopleMessage
from stream_app.notify.news import News
from stream_app.notify.news_log import NewsLog
from stream_app.notify.positions import MESSAGES
from stream_app.notify.receiver import Receiver, Saver
from stream_app.notify.receiver_client import ReceiverClient
from stream_app.notify.settings import NotifySettings, Webhook, signing_keys
from stream_app.notify.state import numbered

# These statuses may blame the one request. It is then set aside, so that it cannot block later alarms for ever.
REFUSALS = (400, 413, 422)
SET_ASIDE_AFTER = 3
SET_ASIDE_FOR_S = 300
MAX_SET_ASIDE = 100
MAX_SLACK_TEXT = 39_000  # Slack cuts a text at 40,000 characters.
MAY_BE_A_REPEAT = "(This may be a repeat: the first attempt got no answer.)"

log = logging.getLogger(__name__)


def standard_body(news: News) -> bytes:
    event = news.event
    kind = f"{'alert' if isinstance(event, Alert) else 'stage'}.{event.kind.replace('-', '_')}"
    return msgspec.json.encode({"type": kind, "timestamp": format_time(parse_time(event.time)), "data": news.json})


def incident_body(message: PeopleMessage) -> bytes:
    kind = f"incident.{message.kind.replace('-', '_')}"
    return msgspec.json.encode({"type": kind, "timestamp": message.time, "data": message})


def slack_body(message: PeopleMessage) -> bytes:
    # Escaping &, < and > disarms mentions and disguised links; the switches do the same for markup and previews.
    text = html.escape(f"{message.title}\n{message.text}", quote=False)[:MAX_SLACK_TEXT]
    if message.link:
        text += f"\n{html.escape(message.link, quote=False)}"
    return msgspec.json.encode({"text": text, "mrkdwn": False, "unfurl_links": False, "unfurl_media": False})


def signed_headers(identifier: str, body: bytes, keys: Sequence[bytes], now: float) -> dict[str, str]:
    if not re.fullmatch(r"[\w-]{1,200}", identifier, re.ASCII):  # A full stop would make the signed text ambiguous.
        identifier = event_id(identifier)
    headers = {"webhook-id": identifier, "webhook-timestamp": str(int(now)), "Idempotency-Key": identifier}
    if keys:
        content = f"{identifier}.{int(now)}.".encode() + body
        signatures = (base64.b64encode(hmac.digest(key, content, "sha256")).decode() for key in keys)
        headers["webhook-signature"] = " ".join(f"v1,{signature}" for signature in signatures)
    return headers


class QueuedRequest(msgspec.Struct):
    """Stored before it is first sent, so that whichever notifier repeats it sends the same id and body."""

    id: str
    body: msgspec.Raw
    written: float  # When Kafka got its event.
    in_doubt: bool = False  # An attempt is under way, or got no answer.
    refusals: int = 0
    aside_until: float = 0.0


class WebhookReceiver(Receiver):
    def __init__(
        self, webhook: Webhook, client: ReceiverClient, news_log: NewsLog, saver: Saver, settings: NotifySettings
    ) -> None:
        super().__init__(webhook, client, news_log, saver, settings)
        secret = webhook.secret or settings.webhook_secret
        self._keys = signing_keys(secret) if secret else []
        self._is_slack = webhook.is_slack
        self._queue = news_log.state.table(MESSAGES.format(self.name), QueuedRequest)
        self._queue.drop(*[key for key, request in self._queue.items() if request.id in client.unsaved])
        for request in self._queue.values():
            request.aside_until = min(request.aside_until, 1.0)  # A start is a good time to try it again.
        if not secret and not webhook.is_slack:
            log.warning("requests to %s are not signed: set notify.webhook_secret", self.name)

    @abstractmethod
    def _fill_queue(self) -> float:
        """Calls `_enqueue` for each request that is ready.

        Gives the seconds until another may be ready without further news, or infinity.
        """

    def _enqueue(self, identifier: str, body: bytes, written: float) -> None:
        if identifier not in self._client.unsaved:
            self._queue.put(numbered(self._position.messages), QueuedRequest(identifier, msgspec.Raw(body), written))
            self._log.positions.put(self.name, self._position).messages += 1

    def _next_key(self) -> str | None:
        now = time.time()
        return next((key for key, request in self._queue.items() if request.aside_until <= now), None)

    def _prepare(self) -> float:
        idle_s = self._fill_queue()
        if self._next_key():
            return 0
        return max(min([idle_s, *(request.aside_until - time.time() for request in self._queue.values())]), 0.01)

    def _unsent(self) -> list[float]:
        return [request.written for request in self._queue.values()]

    async def _attempt(self) -> None:
        if (key := self._next_key()) is None:
            return
        request = self._queue[key]
        was_in_doubt, request.in_doubt = request.in_doubt, True
        self._queue.put(key, request)
        try:
            if await self._saver.save():
                self._client.unsaved.clear()
        except BaseException:  # A stop, with nothing sent.
            self._queue.put(key, request).in_doubt = was_in_doubt
            raise
        await self._run_to_its_end(self._post(key, request, was_in_doubt))

    async def _post(self, key: str, request: QueuedRequest, was_in_doubt: bool) -> bool:
        body = bytes(request.body)
        if was_in_doubt and self._is_slack:  # Slack cannot drop a copy, so its readers are told.
            fields = msgspec.json.decode(body)
            body = msgspec.json.encode(fields | {"text": f"{fields.get('text', '')}\n{MAY_BE_A_REPEAT}"})
        if await self._client.post(body, signed_headers(request.id, body, self._keys, time.time())):
            self._queue.drop(key)
            self._client.unsaved.add(request.id)
            return True
        self._queue.put(key, request).in_doubt = was_in_doubt or self._client.may_have_arrived
        if self._client.status in REFUSALS:
            request.refusals += 1
            has_room = sum(bool(each.aside_until) for each in self._queue.values()) < MAX_SET_ASIDE
            if request.aside_until or (request.refusals >= SET_ASIDE_AFTER and has_room):
                log.error("%s refuses %s; later requests go first", self.name, request.id)
                request.aside_until = time.time() + SET_ASIDE_FOR_S
        return False


class EventWebhook(WebhookReceiver):
    audience = "events"

    def _fill_queue(self) -> float:
        owed = (news for news in self._take_news() if self.audience in news.audiences and self._position.is_owed(news))
        for news in self._subscription.select(owed):
            self._enqueue(news.event.id, standard_body(news), news.written)
        return float("inf")


class PeopleWebhook(WebhookReceiver):
    audience = "people"

    def __init__(
        self, webhook: Webhook, client: ReceiverClient, news_log: NewsLog, saver: Saver, settings: NotifySettings
    ) -> None:
        super().__init__(webhook, client, news_log, saver, settings)
        self._composer = Composer(webhook, news_log, self._subscription, settings, time.time())
        if settings.desk_url is None:
            log.warning("messages to %s have no link to the desk: set notify.desk_url", self.name)

    def _fill_queue(self) -> float:
        if self._next_key():  # While it is behind or down, news gathers, and then takes fewer messages.
            return 0
        now = time.time()
        taken = self._take_news() if self._composer.due(now) <= now else []
        written = min((news.written for news in taken), default=now)
        for message in (*self._composer.compose(taken, now), *self._composer.digest(now)):
            self._enqueue(message.id, slack_body(message) if self._is_slack else incident_body(message), written)
        return min(self._composer.due(now), self._composer.digest_due()) - now
