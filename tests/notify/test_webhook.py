"""One webhook receiver against an endpoint that misbehaves."""

import asyncio
import json
import threading
import time
from contextlib import aclosing
from itertools import pairwise

import pytest

from stream_app.notify import webhook
from stream_app.notify.changelog import restore
from stream_app.notify.news_log import NewsLog, NewsRules
from stream_app.notify.receiver_client import ReceiverClient
from stream_app.notify.settings import NotifySettings, Webhook
from tests.notify.parts import Endpoint, alert
from tests.rig.commands import wait_until

pytestmark = [pytest.mark.server, pytest.mark.smoke]


def deliver(endpoint, ids, until, stored=None, on_stop=lambda: None, hook=None, **settings):
    """Runs a receiver on the stored state and these new alerts until the condition holds. Gives the state after."""
    hook = Webhook(url=endpoint.url, name="hook", **hook or {})
    options = NotifySettings(**{"max_backoff_s": 0.02, "gather_s": 0, **settings})
    stored = dict(stored or {"manifest/": b"{}"})
    news_log = NewsLog(restore(stored), NewsRules(options), ["hook"], time.time())
    news_log.caught_up(time.time())
    for identifier in ids:
        kind = "flood" if hook.is_slack else "raised"  # Floods are not gathered into one message.
        event = alert(identifier, kind, entity=f"feed:{identifier}")
        news_log.take("alerts/0", news_log.progress.next, time.time(), json.dumps(event).encode())

    class Saver:
        async def save(self):
            return True

        def save_soon(self):
            pass

    async def run():
        async with aclosing(ReceiverClient(hook, options)) as client:
            kind = webhook.PeopleWebhook if hook.is_for_people else webhook.EventWebhook
            task = asyncio.ensure_future(kind(hook, client, news_log, Saver(), options).run())
            await asyncio.to_thread(wait_until, lambda: task.done() or until())
            task.cancel()
            on_stop()
            with pytest.raises(asyncio.CancelledError):
                await task

    asyncio.run(run())
    return {key: value for key, value in (stored | news_log.state.take_changes()).items() if value}


def queued(stored):
    return [json.loads(value)["id"] for key, value in sorted(stored.items()) if key.startswith("messages.")]


def answers(*first):
    queue = list(first)
    return lambda _: queue.pop(0) if queue else 200


def test_no_status_loses_an_event_or_changes_the_order_and_no_redirect_is_followed():
    with Endpoint(answers(500, 401, 404, 410, 400, (307, {"Location": "/elsewhere"}), 503)) as endpoint:
        deliver(endpoint, "ab", lambda: "b" in endpoint.accepted)
    assert [request.id for request in endpoint.requests] == [*"aaaaaaaab"]
    assert len({request.path for request in endpoint.requests}) == 1


def test_credentials_in_the_url_become_basic_authentication():
    with Endpoint() as endpoint:
        endpoint.url = endpoint.url.replace("//", "//Aladdin:open%20sesame@")
        deliver(endpoint, "a", lambda: endpoint.accepted)
    assert endpoint.requests[0].headers["Authorization"] == "Basic QWxhZGRpbjpvcGVuIHNlc2FtZQ=="  # RFC 7617's example.


def test_pauses_grow_and_retry_after_is_honoured():
    with Endpoint(answers((429, {"Retry-After": "1"}), 500, 500)) as endpoint:
        deliver(endpoint, "a", lambda: endpoint.accepted, max_backoff_s=60)
    pauses = [later.at - earlier.at for earlier, later in pairwise(endpoint.requests)]
    assert all(pause >= least for pause, least in zip(pauses, (1, 0.5, 1), strict=True))


def test_a_request_that_hangs_is_made_again():
    over, hung = threading.Event(), []

    def hang_once(request):
        if not hung:
            hung.append(request)
            over.wait(60)
        return 200

    with Endpoint(hang_once) as endpoint:
        deliver(endpoint, "a", lambda: endpoint.accepted, timeout_s=0.3)
        assert (hung[0].id, endpoint.accepted[0]) == ("a", "a")
        over.set()


def test_a_stop_hears_out_the_request_under_way():
    asked, stopped = threading.Event(), threading.Event()

    def answer_after_the_stop(_):
        asked.set()
        stopped.wait(60)
        return 200

    with Endpoint(answer_after_the_stop) as endpoint:
        assert queued(deliver(endpoint, "ab", asked.is_set, on_stop=stopped.set)) == ["b"]


def test_an_event_that_is_refused_lets_others_pass_and_outlives_a_restart():
    with Endpoint(lambda request: 422 if request.id == "b" else 200) as endpoint:
        stored = deliver(endpoint, "abc", lambda: "c" in endpoint.accepted)
        assert (endpoint.accepted, queued(stored)) == (["a", "c"], ["b"])
        endpoint.answer = answers()
        stored = deliver(endpoint, "abcd", lambda: "d" in endpoint.accepted, stored)
    assert (endpoint.accepted, queued(stored)) == ([*"acbd"], [])


def test_an_event_set_aside_is_tried_again_in_time(monkeypatch):
    monkeypatch.setattr(webhook, "SET_ASIDE_FOR_S", 0.3)
    with Endpoint(answers(400, 400, 400)) as endpoint:
        stored = deliver(endpoint, "ab", lambda: len(endpoint.accepted) == 2)
    assert (sorted(endpoint.accepted), queued(stored)) == (["a", "b"], [])


def test_a_receiver_that_refuses_everything_is_waited_for(monkeypatch):
    monkeypatch.setattr(webhook, "MAX_SET_ASIDE", 2)
    with Endpoint(lambda _: 400) as endpoint:
        stored = deliver(endpoint, "abcd", lambda: len(endpoint.requests) > 12)
    assert ({request.id for request in endpoint.requests}, queued(stored)) == ({*"abc"}, [*"abcd"])


def test_slack_gets_one_request_a_second_and_its_retry_after_holds_across_a_restart():
    slack = {"format": "slack"}
    with Endpoint(answers(200, (429, {"Retry-After": "2"}))) as endpoint:
        stored = deliver(endpoint, "ab", lambda: len(endpoint.requests) == 2, hook=slack)
        deliver(endpoint, "", lambda: len(endpoint.accepted) == 2, stored, hook=slack)
    first, limited, repeated = endpoint.requests
    assert limited.at - first.at >= 0.99  # The event loop's clock is coarse.
    assert repeated.at - limited.at >= 1.99
    assert repeated.body == limited.body


def test_slack_is_told_when_a_message_may_be_a_repeat():
    over = threading.Event()
    with Endpoint(lambda request: 200 if b"repeat" in request.body or over.wait(60) else 500) as endpoint:
        hook = {"format": "slack", "min_interval_s": 0}
        deliver(endpoint, "a", lambda: endpoint.accepted, hook=hook, timeout_s=0.3)
        assert json.loads(endpoint.requests[0].body)["text"].endswith(webhook.MAY_BE_A_REPEAT)
        over.set()
