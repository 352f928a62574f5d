"""From quotes to pages, through a worker and the notifier."""

import json
import random
from datetime import UTC, datetime

import numpy as np
import pytest

from tests.notify.parts import Endpoint
from tests.rig.commands import start_command

pytestmark = pytest.mark.apache_kafka


def closes(name, first, last, spread_bp):
    """From `first` to `last` weekdays ago."""
    noise, today = random.Random(name), np.datetime64(datetime.now(UTC).date())
    days = (np.busday_offset(today, -ago, roll="backward") for ago in range(first, last - 1, -1))
    return [{"time": f"{day}T16:30:00Z", "entity": name, "spread_bp": spread_bp * noise.gauss(1, 0.01)} for day in days]


def test_a_late_close_pages_its_correction_ends_the_page_and_history_pages_nobody(stream, tmp_path):
    def publish(name, quotes, *flags):
        quotes = sorted(quotes, key=lambda quote: quote["time"])
        stream.run("publish", stream.save(name, quotes), "--broker", stream.broker, *flags)

    def titles():
        messages = (json.loads(request.body)["data"] for request in people.requests)
        return [message["title"] for message in messages if message["kind"] in ("raised", "cleared")]

    stream.start("--roles", "monitor", settings={"kafka.partitions": 1}).ready()
    with Endpoint() as people:
        hook = json.dumps([{"url": people.url, "format": "incidents", "kinds": ["raised", "cleared"]}])
        settings = stream.settings | {"notify.webhooks": hook, "notify.gather_s": 1}
        with start_command("notifier", "--broker", stream.broker, log=tmp_path / "notifier", settings=settings):
            history = [*closes("Old", 150, 41, 100), *closes("Old", 40, 1, 300), *closes("Late", 150, 5, 100)]
            monday = [*closes("Monday", 150, 3, 100), *closes("Monday", 2, 1, 300)]
            publish("history", history + monday)
            stream.wait_for(titles, "the alarm of the last days")

            stream.send("quotes", closes("Late", 4, 3, 300))
            stream.wait_for(lambda: len(titles()) == 2, "the late alarm")
            stream.send("quotes", closes("Late", 4, 3, 100))
            stream.wait_for(lambda: len(titles()) == 3, "its withdrawal")

            publish("reload", [*closes("Monday", 150, 1, 100), *history[:150]], "--replace")
            stream.wait_for(lambda: len(titles()) == 4, "the end of the alarm that the reload takes away")
    assert [title.partition(" 5Y")[0] for title in titles()] == [
        *(
            "Credit alarm: Monday",
            "Credit alarm: Late",
            "Credit alarm withdrawn: Late",
            "Credit alarm withdrawn: Monday",
        )
    ]
    assert sum(alert["entity"] == "Old" and alert["kind"] == "raised" for alert in stream.read("alerts")) == 2
