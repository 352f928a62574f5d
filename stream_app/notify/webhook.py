"""Webhooks: one request per event, in order, signed as the Standard Webhooks specification says."""

import base64
import hmac
import html
import logging
import re
import time
from collections import Counter
from collections.abc import Sequence

import msgspec

from stream_app.events.alert import Alert
from stream_app.events.fields import event_id
from stream_app.events.times import format_time, parse_time
from stream_app.notify import wording
from stream_app.notify.news import Entry
from stream_app.notify.positions import Position
from stream_app.notify.receiver import Receiver
from stream_app.notify.settings import NotifySettings, Webhook, signing_keys

# These statuses may blame the one event. It is then set aside, so that it cannot block later alarms for ever.
REFUSALS = (400, 413, 422)
SET_ASIDE_AFTER = 3
SET_ASIDE_FOR_S = 300
MAX_SET_ASIDE = 100

log = logging.getLogger(__name__)


def standard_body(entry: Entry) -> bytes:
    event = entry.event
    kind = f"{'alert' if isinstance(event, Alert) else 'stage'}.{event.kind.replace('-', '_')}"
    timestamp = format_time(parse_time(event.time))
    return msgspec.json.encode({"type": kind, "timestamp": timestamp, "data": msgspec.Raw(entry.json)})


def slack_body(entry: Entry) -> bytes:
    event = entry.event
    lines = (wording.summary(event), wording.description(event)[:2_000], f"Market time: {event.time}")
    text = "\n".join(" ".join(line.split()) for line in lines)
    # Escaping &, < and > disarms mentions and disguised links; the switches do the same for markup and previews.
    plain = {"mrkdwn": False, "unfurl_links": False, "unfurl_media": False}
    return msgspec.json.encode({"text": html.escape(text, quote=False), **plain})


def signed_headers(identifier: str, body: bytes, keys: Sequence[bytes], now: float) -> dict[str, str]:
    if not re.fullmatch(r"[\w-]{1,200}", identifier, re.ASCII):  # Ours all are; a full stop would blur what is signed.
        identifier = event_id(identifier)
    headers = {"webhook-id": identifier, "webhook-timestamp": str(int(now)), "Idempotency-Key": identifier}
    if keys:
        content = f"{identifier}.{int(now)}.".encode() + body
        signatures = (base64.b64encode(hmac.digest(key, content, "sha256")).decode() for key in keys)
        headers["webhook-signature"] = " ".join(f"v1,{signature}" for signature in signatures)
    return headers


class WebhookReceiver(Receiver):
    def __init__(self, webhook: Webhook, position: Position, settings: NotifySettings) -> None:
        super().__init__(webhook.receiver, webhook.url.get_secret_value(), position, settings)
        secret = webhook.secret or settings.webhook_secret
        self._keys = signing_keys(secret) if secret else []
        self._body = slack_body if webhook.is_slack else standard_body
        self._refusals: Counter[str] = Counter()
        self._aside_until: dict[str, float] = {}
        if not secret and not webhook.is_slack:
            log.warning("requests to %s are not signed: set notify.webhook_secret", self.name)

    def _idle_s(self) -> float:
        if len(self._pending) > len(self._aside_until):
            return 0
        return min(self._aside_until.values(), default=float("inf")) - time.monotonic()

    async def _attempt(self) -> bool:
        now = time.monotonic()
        identifier, entry = next(item for item in self._pending.items() if self._aside_until.get(item[0], now) <= now)
        body = self._body(entry)
        if await self._line.post(body, signed_headers(identifier, body, self._keys, time.time())):
            del self._pending[identifier], self._refusals[identifier]
            self._aside_until.pop(identifier, None)
            self.position.refused.discard(identifier)
        elif self._line.status not in REFUSALS or not self._set_aside(identifier):
            return False
        self._move_past(entry)
        return True

    def _set_aside(self, identifier: str) -> bool:
        self._refusals[identifier] += 1
        refused = self.position.refused
        if identifier not in refused and (
            self._refusals[identifier] < SET_ASIDE_AFTER or len(refused) >= MAX_SET_ASIDE
        ):
            return False
        log.error("%s refuses event %s; later events go first", self.name, identifier)
        refused.add(identifier)
        self._aside_until[identifier] = time.monotonic() + SET_ASIDE_FOR_S
        return True
