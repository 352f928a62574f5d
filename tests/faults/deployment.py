"""A whole deployment under a supervisor, and what it has told the world."""

import json
import signal
import sys
import time
from collections import Counter

from stream_app.sandbox.child import Child, free_ports
from tests.faults.verdict import transfers
from tests.notify.parts import SECRET, Endpoint
from tests.rig.commands import command_environment, http_get, wait_until
from tests.rig.standing import standing
from tests.rig.stream import by_id

THIS_RELEASE = ("-m", "stream_app")
WORKERS = {"monitor-a": "monitor", "monitor-b": "monitor", "staging": "staging,view", "staging-b": "staging,view"}
STAGING_WORKERS = ("staging", "staging-b")
NOTIFIERS = ("notifier-a", "notifier-b")
EVERYTHING_IS_NEWS = {"notify.history_after_h": 1_000_000, "notify.webhook_secret": SECRET}


class Deployment:
    """Its processes end with the stream."""

    def __init__(self, stream, redis_url):
        self.stream, self.redis_url = stream, redis_url
        self.webhook = stream.enter_context(Endpoint())
        self.processes = {}
        self.exits = Counter()  # The last words of processes that ended by themselves.
        self._thaw_at = {}

    def start(self, name, launcher=THIS_RELEASE):
        self._thaw_at.pop(name, None)
        if name in WORKERS:
            process = self.stream.start("--roles", WORKERS[name], "--redis", self.redis_url, launcher=launcher)
        else:
            (port,) = free_ports(1)
            command = [sys.executable, *launcher, "notifier", "--broker", self.stream.broker, "--port", str(port)]
            env = command_environment(self.stream.settings | EVERYTHING_IS_NEWS)
            log = self.stream.folder / f"{name}-{port}.log"
            process = self.stream.enter_context(Child(name, [*command, "--webhook", self.webhook.url], log, env))
            process.port = port
        self.processes[name] = process

    def kill(self, name):
        self.processes[name].kill()
        self.start(name)

    def freeze(self, name, seconds):
        self.processes[name].send_signal(signal.SIGSTOP)
        self._thaw_at[name] = time.monotonic() + seconds

    def supervise(self):
        """Thaws what is due, and starts again what has ended."""
        for name, process in list(self.processes.items()):
            if name in self._thaw_at and self._thaw_at[name] < time.monotonic():
                del self._thaw_at[name]
                process.send_signal(signal.SIGCONT)
            if process.exit_code is not None:
                self.exits[process.output().rstrip().rpartition("\n")[2].rpartition('"message": ')[2][:200]] += 1
                self.start(name)

    def wait(self, condition, what, timeout_s=300):
        return wait_until(lambda: self.supervise() or condition(), timeout_s, what, every_s=0.2)

    def is_ready(self):
        return not self._thaw_at and all(http_get(each.port, "/readyz")[0] == 200 for each in self.processes.values())

    def told(self):
        """What stands of the webhook's requests: the alerts, and each instrument's stage if it is not 1."""
        bodies = [json.loads(request.body) for request in list(self.webhook.requests)]
        events = {
            kind: [body["data"] for body in bodies if body["type"].startswith(kind)] for kind in ("alert", "stage")
        }
        stages = {stage["instrument"]: stage["stage"] for stage in by_id(events["stage"]).values()}
        return standing(events["alert"]), {instrument: stage for instrument, stage in stages.items() if stage != 1}

    def published(self):
        """What stands on the topics: the alerts, and the stage transfers."""
        return standing(self.stream.read("alerts")), transfers(self.stream.read("stages"))

    def shown(self, client):
        """Each name's status in the view."""
        return client.hgetall(f"{self.stream.prefix}:view:status")

    def shows(self, client, alerts):
        """True if the view has just those names in alarm that the standing `alerts` leave so."""
        open_episodes = Counter()
        for entity, _, _, kind in alerts:
            open_episodes[entity] += {"raised": 1, "cleared": -1}.get(kind, 0)
        shown = self.shown(client)
        return bool(shown) and {name for name, status in shown.items() if status == "alarm"} == set(+open_episodes)
