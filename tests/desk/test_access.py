"""Who gets in, and what another site can make a browser do."""

import time

import pytest
from pydantic import ValidationError

from stream_app.desk.access import COOKIE, require_authentication_off_loopback, session_of
from stream_app.desk.settings import DeskSettings, Token
from stream_app.errors import CannotRunError
from stream_app.sandbox.child import free_ports
from tests.desk.rig import ANALYST, READER, TOKENS, serving
from tests.rig.commands import http_get, start_command, wait_until
from tests.rig.redis import RedisServer
from tests.view.rig import alert, send

pytestmark = pytest.mark.smoke

COMMENT = {"entity": "Acme", "action": "comment", "comment": "Seen."}


@pytest.fixture(scope="module")
def desk(view):
    send(view[0], alerts=[alert()])
    with serving(view[1], view[0].settings) as desk:
        wait_until(lambda: desk.row("Acme"))
        yield desk


@pytest.fixture
def desk_with(desk, view):
    return lambda **settings: serving(view[1], view[0].settings, **settings)


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "192.0.2.1", "desk.example"])
def test_off_loopback_it_needs_authentication(host):
    with pytest.raises(CannotRunError, match="no authentication"):
        require_authentication_off_loopback(host, DeskSettings())
    require_authentication_off_loopback(host, DeskSettings(tokens=TOKENS))


@pytest.mark.parametrize("tokens", [[{"user": "a", "token": "short"}], [TOKENS[0], {**TOKENS[1], "token": ANALYST}]])
def test_short_or_shared_tokens_are_refused(tokens):
    with pytest.raises(ValidationError):
        DeskSettings(tokens=tokens)


def test_tokens_carry_a_role_and_name_the_author(desk_with):
    with desk_with(tokens=TOKENS) as desk:
        for headers in ({}, bearer(""), bearer(ANALYST[:-1]), bearer("é"), {"X-Forwarded-User": "analyst-1"}):
            assert desk.get("names", headers).status == 401
        assert desk.get("names", bearer(READER)).status == 200
        assert desk.post("reviews", bearer(READER), **COMMENT).status == 403
        assert desk.post("overrides", bearer(READER)).status == 403
        assert desk.post("reviews", bearer(ANALYST), **COMMENT).json[0]["author"] == "analyst-1"
        assert [desk.get(path).status for path in ("/", "/healthz", "/readyz", "/metrics")] == [200] * 4


def test_a_session_cookie_cannot_be_forged_prolonged_or_used_once_its_token_is_withdrawn(desk_with):
    with desk_with(tokens=TOKENS) as desk, desk_with(tokens=TOKENS[1:]) as withdrawn:
        cookie, *attributes = desk.post("session", bearer(ANALYST)).headers["Set-Cookie"].split("; ")
        assert {"HttpOnly", "SameSite=Strict"} <= set(attributes)
        assert ANALYST not in cookie
        assert desk.get("session", {"Cookie": cookie}).json["role"] == "analyst"
        assert withdrawn.get("session", {"Cookie": cookie}).status == 401
        assert desk.post("session", {"Cookie": cookie}).status == 401
        expired = session_of(Token(**TOKENS[0]), int(time.time()) - 1)
        for value in (expired, f"9999999999.{cookie.rpartition('.')[2]}", "9" * 5_000, ""):
            assert desk.get("session", {"Cookie": f"{COOKIE}={value}"}).status == 401


def test_an_identity_header_is_believed_from_the_proxy_only(desk_with):
    user = {"X-Forwarded-User": "analyst-2"}
    analyst = {**user, "X-Forwarded-Groups": "staff, credit"}
    with desk_with(proxy={"addresses": ["127.0.0.1"], "analyst_group": "credit"}, hosts=["desk.example"]) as desk:
        assert desk.get("names").status == 401
        assert desk.post("reviews", user, **COMMENT).status == 403
        assert desk.post("reviews", analyst, **COMMENT).json[0]["author"] == "analyst-2"
        assert desk.get("names", {**user, "Host": "Desk.Example:443"}).status == 200
        assert desk.get("names", {**user, "Host": "rebound.example"}).status == 403
    with desk_with(proxy={"addresses": ["127.0.0.2"]}) as desk:
        assert desk.get("names", {**analyst, "X-Forwarded-For": "127.0.0.2"}).status == 401


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "rebound.example"},
        {"Host": "127.0.0.1.rebound.example", "Sec-Fetch-Site": "same-origin"},
        {"Origin": "http://other.example"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
    ],
)
def test_other_sites_can_neither_read_nor_act(desk, headers):
    for answer in (desk.get("names", headers), desk.get("stream", headers), desk.post("reviews", headers, **COMMENT)):
        assert answer.status == 403
        assert "Access-Control-Allow-Origin" not in answer.headers


def test_a_form_cannot_pass_for_json(desk):
    assert desk.post("reviews", {"Content-Type": "text/plain"}, **COMMENT).status == 415
    assert desk.post("reviews", {"Origin": desk.url.rstrip("/")}, **COMMENT).status == 201


def test_a_link_from_another_site_opens_the_page_but_no_site_may_frame_it(desk):
    answer = desk.get("/", {"Sec-Fetch-Site": "cross-site"})
    assert answer.status == 200
    assert "frame-ancestors 'none'" in answer.headers["Content-Security-Policy"]
    assert desk.get("/page/../server.py").status == 404


@pytest.mark.server
def test_the_command_with_a_redis_that_wants_a_password_and_tls(tmp_path):
    (port,) = free_ports(1)

    def desk(url, *flags):
        return start_command("desk", "--redis", url, "--port", port, *flags, log=tmp_path / "log")

    with RedisServer(tmp_path, password="s3cret/1", tls=True) as redis:
        for url, flags, words in (
            (redis.url.replace("%2F1", "%2F2"), (), "Check the password"),
            (redis.url, ("--host", "127.1"), "no authentication"),  # Not one of the spellings of loopback it knows.
        ):
            with desk(url, *flags) as refused:
                assert refused.wait() == 2
                assert words in refused.output()
                assert "s3cret" not in refused.output()
        with desk(redis.url) as running:
            wait_until(lambda: http_get(port, "/readyz")[0] == 200, alive=[running])
            assert "Redis holds no view yet" in http_get(port, "/api/v1/summary")[1]
            redis.stop()
            wait_until(lambda: http_get(port, "/readyz")[0] == 503, alive=[running])
            assert [http_get(port, path)[0] for path in ("/healthz", "/api/v1/names")] == [200, 503]
            redis.start()
            wait_until(lambda: http_get(port, "/readyz")[0] == 200, alive=[running])
            assert running.stop() == 0
            assert "s3cret" not in running.output()
