import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

from stream_app.sandbox.child import LOOPBACK, free_ports
from stream_app.sandbox.servers import start_broker
from tests.rig.commands import missing
from tests.rig.kafka import ApacheKafka, can_run_apache_kafka
from tests.rig.redis import RedisServer
from tests.rig.stream import Stream
from tests.rig.topics import new_cluster

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")
gc.set_threshold(100_000)  # As the command does.

NO_APACHE_KAFKA = "needs Apache Kafka, and so java (17 or later) and mvn on the PATH"
SERVER_FIXTURES = {"broker", "redis_server", "browser"}


def pytest_configure(config):
    """A bare `pytest` runs what `make test` runs. Given a path, it runs all the tests there."""
    if config.args_source is config.ArgsSource.TESTPATHS and not config.option.markexpr:
        config.option.markexpr = "not long"


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Sorts the tests into fast (no mark), `smoke` and `long`. docs/contributing.md has the rule."""
    for item in items:
        if SERVER_FIXTURES.intersection(item.fixturenames) or item.get_closest_marker("apache_kafka"):
            item.add_marker("server")
        if item.get_closest_marker("server") and not item.get_closest_marker("smoke"):
            item.add_marker("long")
        if "reference_data" in item.fixturenames:
            item.add_marker("smoke")
        item.add_marker(pytest.mark.xdist_group(unit_of_work(item)))
    # The fast tests go last, where they fill the time until the last of the others ends.
    items.sort(key=lambda item: not (item.get_closest_marker("smoke") or item.get_closest_marker("long")))


def unit_of_work(item):
    """A file's tests run in order in one process, except those that have their own topics and no module fixture."""
    scopes = {definitions[-1].scope for definitions in item._fixtureinfo.name2fixturedefs.values()}
    return item.nodeid if "cluster" in item.fixturenames and "module" not in scopes else str(item.path)


def pytest_runtest_setup(item):
    if item.get_closest_marker("apache_kafka") and not can_run_apache_kafka():
        missing(NO_APACHE_KAFKA)


@pytest.fixture(scope="session")
def reference_data():
    folder = os.environ.get("CDS_ALARM_REFERENCE_DATA")
    if not folder:
        pytest.skip("needs vendor data: CDS_ALARM_REFERENCE_DATA is not set")
    return Path(folder)


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    """HOST:PORT of the broker in CDS_ALARM_TEST_BROKER, else of a new Apache Kafka, else of the embedded broker."""
    if running := os.environ.get("CDS_ALARM_TEST_BROKER"):
        yield running
    elif can_run_apache_kafka():
        with ApacheKafka(tmp_path_factory.mktemp("kafka"), heap="1g") as kafka:
            yield kafka.address
    elif os.environ.get("CI"):
        pytest.fail(NO_APACHE_KAFKA)
    else:
        (port,) = free_ports(1)
        with start_broker(port, tmp_path_factory.mktemp("broker")):
            yield f"{LOOPBACK}:{port}"


@pytest.fixture
def cluster(broker):
    return new_cluster(broker)


@pytest.fixture
def redis_server(tmp_path_factory):
    with RedisServer(tmp_path_factory.mktemp("redis")) as server:
        yield server


@pytest.fixture
def redis_url(redis_server):
    return redis_server.url


@pytest.fixture
def stream(cluster, tmp_path):
    with Stream(cluster.brokers, cluster.settings.prefix, tmp_path) as stream:
        yield stream
