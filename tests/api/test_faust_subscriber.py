import re
import sys
from pathlib import Path

import pytest

from stream_app.events.alert import Alert
from stream_app.events.codec import encode
from stream_app.sandbox.child import Child
from tests.rig.commands import command_environment, wait_until
from tests.rig.topics import create_topic

EXAMPLE = Path(__file__).parents[2] / "examples" / "faust_subscriber.py"


@pytest.mark.apache_kafka
@pytest.mark.smoke
def test_a_stock_faust_app_follows_an_alarm_and_acts_once_on_each_alert(stream, tmp_path):
    alarm = {"episode": "a", "entity": "Acme", "explanation": "It rose.", "spread_bp": 250.0, "parameters": {"h": 1.5}}
    raised = Alert(**alarm, id="a", kind="raised", time="2024-01-08T23:59:59Z")
    cleared = Alert(**alarm, id="b", kind="cleared", time="2024-03-08T23:59:59Z")
    create_topic(stream.broker, stream.topic("alerts"), partitions=4)
    stream.send("alerts", [("Acme", encode(alert)) for alert in (raised, raised, cleared)])

    command = [sys.executable, EXAMPLE, "--datadir", tmp_path / "data", "worker", "--without-web"]
    env = command_environment() | {"BROKER": stream.broker, "PREFIX": stream.prefix}
    with Child("the subscriber", command, tmp_path / "log", env) as app:
        wait_until(lambda: "cleared Acme" in app.output(), 180, alive=[app])
    assert re.findall(r"(\S+Z) (\w+) Acme: (\d) standing", app.output()) == [
        (raised.time, "raised", "1"),
        (cleared.time, "cleared", "0"),
    ]
