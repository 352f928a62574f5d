"""A running desk, and a browser."""

import http.client
import json
import uuid
from contextlib import contextmanager
from typing import NamedTuple
from urllib.parse import urlencode

from playwright.sync_api import sync_playwright

from stream_app.desk.server import serve_desk
from stream_app.desk.settings import DeskSettings
from stream_app.kafka.cluster import Cluster
from stream_app.kafka.settings import KafkaSettings
from stream_app.sandbox.child import LOOPBACK, free_ports, is_listening
from tests.rig.commands import tool, wait_until
from tests.rig.redis import RedisServer
from tests.view.rig import create_topics, in_background, keeping_view

ANALYST, READER = "analyst-token-0123456789", "reader-token-0123456789"
TOKENS = [{"user": "analyst-1", "role": "analyst", "token": ANALYST}, {"user": "wall", "token": READER}]


class Answer(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)


class Desk(NamedTuple):
    port: int

    @property
    def url(self):
        return f"http://{LOOPBACK}:{self.port}/"

    @contextmanager
    def open(self, method, path, body=None, headers=None):
        connection = http.client.HTTPConnection(LOOPBACK, self.port, timeout=30)
        try:
            connection.request(method, path if path.startswith("/") else f"/api/v1/{path}", body, headers or {})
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
    cluster = Cluster(broker, KafkaSettings(prefix=f"test-{uuid.uuid4().hex[:10]}", partitions=2))
    create_topics(cluster)
    with RedisServer(folder) as redis, keeping_view(cluster, redis.url):
        yield cluster, redis.url


@contextmanager
def chromium():
    path = tool("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=path) as browser:
        yield browser
