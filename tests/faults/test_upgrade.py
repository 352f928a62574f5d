"""From the released commit to this one, a process at a time and under load, in the order that the manual gives."""

import json
import subprocess
import sys

import pytest

from tests.faults.deployment import STAGING_WORKERS, WORKERS, Deployment
from tests.faults.market import Feed, make_market
from tests.faults.verdict import instruments_held, replayed_stages, transfers
from tests.rig.commands import command_environment
from tests.rig.released import released_tree
from tests.rig.standing import standing
from tests.rig.stream import copies
from tests.rig.topics import TopicReader

STORED = ("context", "monitor-inbox", "monitor-changelog", "staging-inbox", "staging-changelog", "notifier-positions")


@pytest.fixture(scope="module")
def released():
    """The interpreter's arguments that run it."""
    folder = released_tree()
    return "-c", f"import sys; sys.path.insert(0, {str(folder)!r}); from stream_app.cli.main import main; main()"


def alarms_before(last_day, alerts):
    """The released commit leaves the last day open."""
    earlier = [alert for alert in alerts if alert["time"][:10] < last_day]
    return standing(earlier), {alert["id"] for alert in earlier if alert["kind"] in ("raised", "cleared")}


def has_records(stream, topic):
    with TopicReader(stream.broker, stream.topic(f"internal.{topic}")) as reader:
        return bool(reader.poll())


@pytest.mark.apache_kafka
@pytest.mark.timeout(900)
def test_a_rolling_upgrade_loses_and_repeats_nothing(stream, redis_server, released):
    market = make_market(days=400)
    files = stream.save("quotes", market.quotes), "--curves", stream.save("curves", market.curves)
    replay = [sys.executable, *released, "replay", *files]
    replayed = subprocess.run(replay, env=command_environment(), capture_output=True, check=True).stdout
    expected = list(map(json.loads, replayed.splitlines()))
    stream.settings |= {"detection.detector": "adaptive", "worker.stall_wait_s": 300}
    deployment = Deployment(stream, redis_server.url)
    processes = deployment.processes
    unknown_then = {"worker.close_wait_s": stream.settings.pop("worker.close_wait_s")}
    for name in (*WORKERS, "notifier"):
        deployment.start(name, released)
    stream.settings |= unknown_then
    stream.wait_for(deployment.is_ready, "the released commit", 300)

    def replace(name):
        deployment.start(name)
        stream.wait_for(deployment.is_ready, f"the new {name}", 240)

    with Feed(stream, market, days_per_s=20) as feed, redis_server.client() as view:
        stream.wait_for(lambda: all(deployment.told()) and deployment.shown(view), "an alarm and a transfer")
        feed.pause_s = 0.25
        for topic in STORED:
            stream.wait_for(lambda topic=topic: has_records(stream, topic), topic)
        assert processes["notifier"].stop() == 0
        replace("notifier")
        assert processes["staging"].stop() == 0
        deployment.start("staging")
        processes["staging"].ready()
        # The other old one goes on unless it has been given the inbox or the view, whose new formats it refuses.
        assert processes["staging-b"].stop() in (0, 2)
        replace("staging-b")
        assert processes["monitor-a"].stop() == 0
        deployment.start("monitor-a")
        assert processes["monitor-b"].wait(240) == 2
        assert "Upgrade this worker" in processes["monitor-b"].output().splitlines()[-1]
        replace("monitor-b")
    stream.drain()

    held = [instruments_held(stream, processes[name]) for name in STAGING_WORKERS]
    assert all(held)
    assert sum(held) == len(market.instruments)
    alerts, changes = deployment.published()
    last_day = market.days[-1][0]["time"][:10]
    assert alarms_before(last_day, stream.read("alerts")) == alarms_before(last_day, expected)
    assert [change[:4] for change in changes] == [change[:4] for change in transfers(replayed_stages(market))]
    stream.wait_for(lambda: deployment.told()[0] == alerts, "the webhooks")
    with redis_server.client() as view:
        stream.wait_for(lambda: deployment.shows(view, alerts), "the view")
    assert copies(stream.read("alerts")) == copies(stream.read("stages")) == 0
    assert len(deployment.webhook.accepted) == len(set(deployment.webhook.accepted))
