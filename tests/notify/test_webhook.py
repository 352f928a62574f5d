"""One webhook receiver against an endpoint that misbehaves."""

import asyncio
import copy
import threading
import time
from itertools import pairwise

import pytest

from stream_app.notify import webhook
from stream_app.notify.positions import Position
from stream_app.notify.settings import NotifySettings, Webhook
from tests.notify.parts import Endpoint, alert, entry
from tests.rig.commands import wait_until


def deliver(endpoint, ids, until, position=None, on_stop=lambda: None, **settings):
    """Runs a receiver until the condition holds. Gives the position that it saved last."""
    saved = [position or Position(added=time.time())]

    async def save(_, position):
        saved.append(copy.deepcopy(position))

    async def run():
        options = NotifySettings(**{"max_backoff_s": 0.02, **settings})
        receiver = webhook.WebhookReceiver(Webhook(url=endpoint.url), copy.deepcopy(saved[0]), options)
        for offset, identifier in enumerate(ids):
            receiver.offer(entry(alert(identifier), time.time(), offset=offset))
        task = asyncio.ensure_future(receiver.run(save))
        await asyncio.to_thread(wait_until, lambda: task.done() or until())
        task.cancel()
        on_stop()
        with pytest.raises(asyncio.CancelledError):
            await task

    asyncio.run(run())
    return saved[-1]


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
        assert deliver(endpoint, "a", asked.is_set, on_stop=stopped.set).offsets == {"alerts/0": 1}


def test_an_event_that_is_refused_lets_others_pass_and_outlives_a_restart():
    with Endpoint(lambda request: 422 if request.id == "b" else 200) as endpoint:
        position = deliver(endpoint, "abc", lambda: "c" in endpoint.accepted)
        assert (endpoint.accepted, position.refused) == (["a", "c"], {"b"})
        endpoint.answer = answers()
        position = deliver(endpoint, "abcd", lambda: "d" in endpoint.accepted, position)
    assert (endpoint.accepted, position.refused, position.offsets) == ([*"acbd"], set(), {"alerts/0": 4})


def test_an_event_set_aside_is_tried_again_in_time(monkeypatch):
    monkeypatch.setattr(webhook, "SET_ASIDE_FOR_S", 0.3)
    with Endpoint(answers(400, 400, 400)) as endpoint:
        position = deliver(endpoint, "ab", lambda: len(endpoint.accepted) == 2)
    assert (sorted(endpoint.accepted), position.refused, position.offsets) == (["a", "b"], set(), {"alerts/0": 2})


def test_a_receiver_that_refuses_everything_is_waited_for(monkeypatch):
    monkeypatch.setattr(webhook, "MAX_SET_ASIDE", 2)
    with Endpoint(lambda _: 400) as endpoint:
        position = deliver(endpoint, "abcd", lambda: len(endpoint.requests) > 12)
    assert (position.refused, position.offsets) == ({"a", "b"}, {"alerts/0": 2})
