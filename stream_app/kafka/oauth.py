"""Access tokens for SASL/OAUTHBEARER, by the client credentials grant (RFC 6749, 4.4)."""

import asyncio
import base64
import ssl
import threading
import time
import urllib.error
import urllib.request
from http.client import HTTPException
from typing import Annotated
from urllib.parse import quote_plus, urlencode

import msgspec
from aiokafka.abc import AbstractTokenProvider
from aiokafka.errors import KafkaConnectionError, KafkaError

from stream_app.errors import CannotRunError
from stream_app.kafka.denials import TokenRefusedError
from stream_app.kafka.settings import OAuthSettings

_TIMEOUT_S = 5
_RETRY_S = 2  # aiokafka reconnects ten times a second, which must not each become a request for a token.
_MOST_BYTES = 1 << 20


class _Grant(msgspec.Struct):
    access_token: Annotated[str, msgspec.Meta(pattern=r"^[!-~]+\Z")]
    expires_in: float = 60  # A provider need not say.


class _GrantError(msgspec.Struct):
    error: Annotated[str, msgspec.Meta(max_length=100)]


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    def redirect_request(self, *_: object, **__: object) -> None:
        """Following one would take the client's secret to another address."""


class ClientCredentials(AbstractTokenProvider):  # type: ignore[misc]
    """One token for all connections. It is renewed half-way through its life, and used to its end if that fails."""

    def __init__(self, settings: OAuthSettings) -> None:
        try:
            context = ssl.create_default_context(cafile=settings.ca_file)
        except OSError as error:
            raise CannotRunError(f"cannot load kafka.oauth.ca_file: {error}") from None
        self._opener = urllib.request.build_opener(_NoRedirects, urllib.request.HTTPSHandler(context=context))
        self._settings = settings
        self._lock = threading.Lock()
        self._token = ""
        self._failure = KafkaError()
        self._ask_at = self._expires_at = 0.0

    def extensions(self) -> dict[str, str]:
        return self._settings.extensions

    async def token(self) -> str:
        """Raises a KafkaError, which is all that aiokafka survives."""
        return await asyncio.to_thread(self._current)

    def _current(self) -> str:
        with self._lock:
            if (asked := time.time()) >= self._ask_at:
                try:
                    grant = self._ask()
                except KafkaError as error:
                    self._failure, self._ask_at = error, time.time() + _RETRY_S
                else:
                    self._token = grant.access_token
                    self._ask_at, self._expires_at = asked + grant.expires_in / 2, asked + grant.expires_in
                    return self._token
            if time.time() >= self._expires_at:
                raise type(self._failure)(*self._failure.args)
            return self._token

    def _ask(self) -> _Grant:
        settings = self._settings
        form = {"grant_type": "client_credentials", "scope": settings.scope, "audience": settings.audience}
        login = f"{quote_plus(settings.client_id)}:{quote_plus(settings.client_secret.get_secret_value())}"
        request = urllib.request.Request(
            settings.token_url,
            urlencode({name: value for name, value in form.items() if value}).encode(),
            {"Authorization": f"Basic {base64.b64encode(login.encode()).decode()}", "Accept": "application/json"},
        )
        try:
            with self._opener.open(request, timeout=_TIMEOUT_S) as response:
                return msgspec.json.decode(response.read(_MOST_BYTES), type=_Grant, strict=False)
        except urllib.error.HTTPError as error:
            is_transient = error.code >= 500 or error.code in (408, 429)
            words = f"kafka.oauth.token_url answered {error.code} {_reason_in(error)}"
            raise (KafkaConnectionError if is_transient else TokenRefusedError)(words) from None
        except (msgspec.DecodeError, UnicodeDecodeError):
            raise TokenRefusedError("kafka.oauth.token_url answered without an access token") from None
        except (OSError, HTTPException) as error:
            raise KafkaConnectionError(f"kafka.oauth.token_url does not answer: {error}") from None


def _reason_in(answer: urllib.error.HTTPError) -> str:
    """Only the error's code: a provider's own words may repeat the secret."""
    try:
        with answer:
            return msgspec.json.decode(answer.read(_MOST_BYTES), type=_GrantError).error
    except (msgspec.DecodeError, UnicodeDecodeError, OSError, HTTPException):
        return answer.reason
