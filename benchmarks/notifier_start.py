"""The CPU time that the notifier takes to start, by the number of stage events that it has to read first.

python -m benchmarks.notifier_start HOST:PORT
"""

import re
import sys
import tempfile
import uuid
from pathlib import Path

from confluent_kafka.admin import AdminClient

from stream_app.sandbox.child import free_ports
from tests.notify.parts import Endpoint, stage
from tests.rig.commands import http_get, start_command, wait_until
from tests.rig.topics import produce

EVENTS = 300_000


def seconds_to_ready(broker: str, prefix: str) -> float:
    (port,) = free_ports(1)
    with tempfile.TemporaryDirectory() as folder, Endpoint() as endpoint:
        flags = ("--broker", broker, "--port", port, "--webhook", endpoint.url)
        with start_command("notifier", *flags, log=Path(folder, "log"), settings={"kafka.prefix": prefix}) as notifier:
            wait_until(lambda: http_get(port, "/readyz")[0] == 200, 600, alive=[notifier])
            return float(re.findall(r"\nprocess_cpu_seconds_total (.*)", http_get(port, "/metrics")[1])[0])


def main(broker: str) -> None:
    prefix = f"benchmark-{uuid.uuid4().hex[:10]}"
    seconds_to_ready(broker, prefix)  # Creates the topics.
    empty = seconds_to_ready(broker, prefix)
    produce(broker, f"{prefix}.stages", (stage(str(n), "remeasured", after=1) for n in range(EVENTS)))
    full = seconds_to_ready(broker, prefix)
    admin = AdminClient({"bootstrap.servers": broker})
    for deletion in admin.delete_topics([t for t in admin.list_topics().topics if t.startswith(prefix)]).values():
        deletion.result()
    print(f"empty: {empty:.1f} s; {EVENTS:,} events: {full:.1f} s; {EVENTS / (full - empty):,.0f} events a CPU second")


if __name__ == "__main__":
    main(sys.argv[1])
