"""Who is asking, and whether the request was forged by another site."""

import getpass
import hashlib
import hmac
import time
from contextlib import suppress
from ipaddress import ip_address
from typing import Literal
from urllib.parse import unquote, urlsplit

from aiohttp import web
from msgspec import Struct

from stream_app.desk.refusal import RefusedError
from stream_app.desk.settings import DeskSettings, Token, UserRole
from stream_app.errors import CannotRunError
from stream_app.events.fields import MAX_NAME_LENGTH

COOKIE = "cds_alarm_session"
LOCAL_USER = "cds_alarm_user"  # The cookie that chooses among desk.local_users.
SESSION_S = 7 * 86_400


class Identity(Struct):
    user: str
    role: UserRole
    via: Literal["loopback", "token", "proxy"]


def require_authentication_off_loopback(host: str, settings: DeskSettings) -> None:
    if not (settings.tokens or settings.proxy or _is_loopback(host)):
        raise CannotRunError(
            f"refusing to serve the desk on {host!r} with no authentication. Set desk.tokens or desk.proxy"
        )


class Access:
    def __init__(self, settings: DeskSettings) -> None:
        self._settings = settings
        self._hosts = {host.lower() for host in settings.hosts}
        self._local_user = "local"
        with suppress(KeyError, OSError):
            self._local_user = getpass.getuser()

    def check_host(self, request: web.Request) -> None:
        """Refuses an unknown host name, to stop DNS rebinding. With tokens alone there is no need."""
        if self._settings.tokens and not (self._settings.proxy or self._hosts):
            return
        host = _host_of(f"//{request.host}")
        if not (host in self._hosts or host == "localhost" or _is_address(host)):
            raise RefusedError(403, f"the desk is not served as {host[:100]!r}. If it should be, add it to desk.hosts")

    def check_site(self, request: web.Request) -> None:
        """Refuses a request that a browser says has come from another site's page."""
        site, origin = request.headers.get("Sec-Fetch-Site"), request.headers.get("Origin")
        if site:
            ours = site in ("same-origin", "none")
        else:  # Browsers send no Sec-Fetch-Site over plain HTTP.
            ours = origin in (None, f"http://{request.host}", *(f"https://{h}" for h in (request.host, *self._hosts)))
        if not ours:
            raise RefusedError(403, "requests from other sites are refused")

    def identify(self, request: web.Request) -> Identity:
        """Who is asking. Refuses with 401 if tokens or a proxy are set and the request has come by neither."""
        settings = self._settings
        if not (settings.tokens or settings.proxy):
            users, chosen = settings.local_users or (self._local_user,), unquote(request.cookies.get(LOCAL_USER, ""))
            return Identity(chosen if chosen in users else users[0], "analyst", "loopback")
        if identity := self._by_token(request) or self._by_proxy(request):
            return identity
        raise RefusedError(401, "a valid token is needed" if settings.tokens else "come through the sign-in proxy")

    def bearer(self, request: web.Request) -> Token | None:
        """The token in the Authorization header, if it is one of ours."""
        scheme, _, offered = request.headers.get("Authorization", "").partition(" ")
        tokens = self._settings.tokens if scheme.lower() == "bearer" else ()
        return next((token for token in tokens if _same(offered.strip(), token.token.get_secret_value())), None)

    def _by_token(self, request: web.Request) -> Identity | None:
        token = self.bearer(request) or self._by_cookie(request.cookies.get(COOKIE, ""))
        return Identity(token.user, token.role, "token") if token else None

    def _by_cookie(self, cookie: str) -> Token | None:
        expiry = cookie.partition(".")[0]
        if not (len(expiry) <= 12 and expiry.isdecimal() and int(expiry) > time.time()):
            return None
        return next((token for token in self._settings.tokens if _same(cookie, session_of(token, int(expiry)))), None)

    def _by_proxy(self, request: web.Request) -> Identity | None:
        proxy = self._settings.proxy
        if not (proxy and request.remote and any(ip_address(request.remote) in net for net in proxy.addresses)):
            return None
        users = request.headers.getall(proxy.user_header, [])
        if len(users) != 1 or not 0 < len(users[0]) <= MAX_NAME_LENGTH or not users[0].isprintable():
            return None
        groups = {group.strip() for group in request.headers.get(proxy.groups_header, "").split(",")} - {""}
        return Identity(users[0], "analyst" if proxy.analyst_group in groups else "reader", "proxy")


def session_of(token: Token, expiry: int) -> str:
    """A cookie that every replica can check, that does not hold the token, and that ends with it."""
    signature = hmac.new(token.token.get_secret_value().encode(), f"session until {expiry}".encode(), hashlib.sha256)
    return f"{expiry}.{signature.hexdigest()}"


def _same(offered: str, secret: str) -> bool:
    return hmac.compare_digest(offered.encode(errors="replace"), secret.encode())


def _host_of(url: str) -> str:
    try:
        return urlsplit(url).hostname or ""
    except ValueError:
        return ""


def _is_address(host: str) -> bool:
    try:
        ip_address(host)
    except ValueError:
        return False
    return True


def _is_loopback(host: str) -> bool:
    return host == "localhost" or (_is_address(host) and ip_address(host).is_loopback)
