"""A running desk, and a browser."""

import http.client
import json
from contextlib import contextmanager
from typing import NamedTuple
from urllib.parse import urlencode

from confluent_kafka import TopicPartition
from confluent_kafka.admin import AdminClient, OffsetSpec
from playwright.sync_api import expect, sync_playwright
from redis import Redis

from stream_app.clock import now
from stream_app.desk.server import serve_desk
from stream_app.desk.settings import DeskSettings
from stream_app.events.times import format_time
from stream_app.sandbox.child import LOOPBACK, free_ports, is_listening
from stream_app.view.keys import Keys
from stream_app.view.records import FOLLOWED
from tests.rig.commands import tool, wait_until
from tests.rig.redis import RedisServer
from tests.rig.topics import new_cluster
from tests.view.rig import create_topics, heartbeat, in_background, keeping_view, send

ANALYST, APPROVER, READER = "analyst-token-0123456789", "approver-token-0123456789", "reader-token-0123456789"
TOKENS = [
    {"user": "analyst-1", "role": "analyst", "token": ANALYST},
    {"user": "analyst-2", "role": "analyst", "token": APPROVER},
    {"user": "wall", "token": READER},
]


class Answer(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)


class Desk(NamedTuple):
    port: int
    token: str | None = None

    @property
    def url(self):
        return f"http://{LOOPBACK}:{self.port}/"

    @contextmanager
    def open(self, method, path, body=None, headers=None):
        connection = http.client.HTTPConnection(LOOPBACK, self.port, timeout=30)
        bearer = {"Authorization": f"Bearer {self.token}"} if self.token else {}
        try:
            connection.request(
                method, path if path.startswith("/") else f"/api/v1/{path}", body, bearer | (headers or {})
            )
            yield connection.getresponse()
        finally:
            connection.close()

    def request(self, method, path, body=None, headers=None):
        with self.open(method, path, body, headers) as response:
            return Answer(response.status, response.headers, response.read())

    def get(self, path, headers=None, **query):
        return self.request("GET", f"{path}?{urlencode(query)}", headers=headers)

    def post(self, path, headers=None, **body):
        return self.request("POST", path, json.dumps(body), {"Content-Type": "application/json", **(headers or {})})

    def items(self, path, **query):
        return self.get(path, **query).json["items"]

    def used_by(self, token):
        return self._replace(token=token)

    def row(self, entity):
        return self.get("name", entity=entity).json.get("row", {})

    def events(self, response):
        """The (id, data) of each server-sent event."""
        while line := response.readline():
            yield line.removeprefix(b"id: ").decode().strip(), json.loads(response.readline().removeprefix(b"data: "))
            response.readline()


@contextmanager
def serving(redis_url, kafka, port=None, broker=None, **settings):
    port = port or free_ports(1)[0]
    with in_background(serve_desk(redis_url, broker, LOOPBACK, port, kafka, DeskSettings(**settings))):
        wait_until(lambda: is_listening(port))
        yield Desk(port)


@contextmanager
def new_view(broker, folder):
    """(cluster, Redis URL), with the view being kept."""
    cluster = new_cluster(broker, partitions=2)
    create_topics(cluster)
    with RedisServer(folder) as redis, keeping_view(cluster, redis.url):
        yield cluster, redis.url


def wait_for_view(desk, cluster, redis_url):
    """Until the view has applied all that is on Kafka now, and the desk has read it."""
    admin = AdminClient({"bootstrap.servers": cluster.brokers, "log_level": 2})
    names = map(cluster.name, FOLLOWED)
    partitions = [
        TopicPartition(name, n) for name in names for n in admin.list_topics(name, 30).topics[name].partitions
    ]
    answers = admin.list_offsets(dict.fromkeys(partitions, OffsetSpec.latest()))
    ends = {f"{each.topic}/{each.partition}": answer.result(30).offset for each, answer in answers.items()}
    with Redis.from_url(redis_url, decode_responses=True) as redis:
        offsets = Keys(cluster.settings.prefix)("offsets")
        wait_until(lambda: all(int(redis.hget(offsets, name) or 0) >= end for name, end in ends.items()))
    marker = format_time(now())  # A heartbeat that follows it all shows when the desk has caught up.
    send(cluster, heartbeats=[heartbeat(feeds=[{"source": marker}])])
    wait_until(lambda: marker in str(desk.get("summary").json["health"]["feeds"]))


@contextmanager
def chromium():
    path = tool("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=path) as browser:
        yield browser


def row(page, name):
    return page.get_by_role("row").filter(has=page.get_by_role("link", name=name, exact=True))


def act(page, verb, text, within=None):
    (within or page).get_by_role("button", name=verb).click()
    dialog = page.get_by_role("dialog")
    dialog.locator("textarea").fill(text)
    dialog.get_by_role("button", name=verb).click()
    expect(dialog).to_have_count(0)
