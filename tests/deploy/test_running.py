"""The very commands, variables and files of each deployment, from a quote to an alert in Alertmanager."""

import http.client
import json
import random
import re
import time
from contextlib import ExitStack, closing
from urllib.parse import urlencode

import pytest

from stream_app.sandbox.child import LOOPBACK, is_listening
from tests.deploy.files import (
    TOKEN,
    compose_containers,
    dashboard_queries,
    image_command,
    of_kind,
    pod_container,
    rules,
    run,
)
from tests.deploy.local import Machine
from tests.notify.parts import DAY, Alertmanager, stamp
from tests.rig.commands import http_get, tool, wait_until
from tests.rig.kafka import jars
from tests.rig.redis import RedisServer
from tests.rig.topics import produce

pytestmark = pytest.mark.apache_kafka

COMPONENTS = ("monitor", "staging", "notifier", "desk")


@pytest.fixture(scope="module")
def numba_cache(tmp_path_factory):
    """One for both deployments, so that the detector is compiled once."""
    return tmp_path_factory.mktemp("numba")


def start_ours(machine, container, numba_cache):
    machine.lay_out(container)
    cache = machine.root(container) / container.env["NUMBA_CACHE_DIR"].lstrip("/")
    cache.symlink_to(numba_cache)  # Fails unless it is in a folder that the container may write to.
    machine.start(container)


def start_kafka(machine, container):
    """As Apache's image does it: its own wrapper turns the variables into properties and formats the storage."""
    machine.lay_out(container)
    java, root = ["java", "-XX:TieredStopAtLevel=1", "-Xmx512m", "-cp", f"{jars()}/*"], machine.root(container)
    folders = ["-D", root / "none", "-M", root / "none", "-F", root]
    run(*java, "kafka.docker.KafkaDockerWrapper", "setup", *folders, env=machine.environment(container))
    machine.start(container, *java, "kafka.Kafka", root / "server.properties")
    wait(machine, lambda: is_listening(machine.ports["kafka", 19092]))


def wait(machine, condition):
    return wait_until(condition, 180, alive=machine.processes)


def get_json(port, path, headers=None):
    with closing(http.client.HTTPConnection(LOOPBACK, port, timeout=30)) as connection:
        connection.request("GET", path, headers=headers or {})
        return json.load(connection.getresponse())


def follow_a_name_into_trouble(machine, broker, prefix, alertmanager_ports):
    now, noise = time.time(), random.Random(1)
    spreads = [100 + noise.gauss(0, 1.5) for _ in range(200)] + [200, 300, 400]
    quotes = [
        {"time": stamp(now - age * DAY), "entity": "Acme", "spread_bp": spread}
        for age, spread in zip(reversed(range(len(spreads))), spreads, strict=True)
    ]
    points = [{"tenor": "1Y", "rate_pct": 3}, {"tenor": "10Y", "rate_pct": 4}]
    curve = {"time": stamp(now - 300 * DAY), "currency": "USD", "kind": "zero", "points": points}
    loan = {"instrument": "Loan", "entity": "Acme", "recognised": stamp(now - 100 * DAY)[:10], "principal": 1e6}
    produce(broker, f"{prefix}.curves", [curve])
    produce(broker, f"{prefix}.instruments", [loan | {"maturity": stamp(now + 1_000 * DAY)[:10], "coupon_pct": 5}])
    produce(broker, f"{prefix}.quotes", [*quotes, b"not a quote"])
    arrears = {"time": stamp(now - DAY), "entity": "Acme", "kind": "past-due", "days_past_due": 45}
    produce(broker, f"{prefix}.credit-events", [arrears])  # By quotes alone, the steady policy would wait 14 days.

    def firing(port):
        return {
            a["labels"]["alertname"] for a in get_json(port, "/api/v2/alerts") if a["labels"].get("entity") == "Acme"
        }

    wait(machine, lambda: all(firing(port) >= {"CreditAlarm", "StageTransfer"} for port in alertmanager_ports))
    desk = machine.ports["desk", 8080]
    wait(machine, lambda: "Acme" in str(get_json(desk, "/api/v1/names", {"Authorization": f"Bearer {TOKEN}"})))
    assert http_get(desk, "/api/v1/names")[0] == 401


@pytest.fixture(scope="module")
def compose(tmp_path_factory, numba_cache):
    containers = compose_containers(tmp_path_factory.mktemp("compose"))
    entrypoints = {
        "redis": [],
        "prometheus": [tool("prometheus")],
        "alertmanager": [tool("prometheus-alertmanager", "alertmanager")],
    }
    assert containers.keys() == {"kafka", *entrypoints, *COMPONENTS}
    tool("redis-server")
    with ExitStack() as stack:
        machine = Machine(tmp_path_factory.mktemp("containers"), stack)
        for name, entrypoint in entrypoints.items():
            machine.start(containers[name], *entrypoint)
        start_kafka(machine, containers["kafka"])
        for name in COMPONENTS:
            start_ours(machine, containers[name], numba_cache)
        wait(machine, lambda: all(http_get(machine.ports[name, 8080], "/readyz")[0] == 200 for name in COMPONENTS))
        broker = f"{LOOPBACK}:{machine.ports['kafka', 9092]}"
        follow_a_name_into_trouble(machine, broker, "cds", [machine.ports["alertmanager", 9093]])
        yield machine, containers


def query(machine, expression):
    answer = get_json(machine.ports["prometheus", 9090], f"/api/v1/query?{urlencode({'query': expression})}")
    return answer["data"]["result"]


def test_compose_passes_the_images_health_check_and_numba_has_a_cache(compose, numba_cache):
    machine, containers = compose
    for name in COMPONENTS:
        run(*image_command("HEALTHCHECK"), env=machine.environment(containers[name]))
    assert wait(machine, lambda: any(numba_cache.rglob("*.nbi")))  # A container is ready before it has compiled.


def test_the_health_check_fails_when_nothing_answers(tmp_path):
    environment = Machine(tmp_path, None).environment(pod_container(of_kind("Deployment")["desk"]))
    with pytest.raises(AssertionError, match="ConnectionRefusedError"):
        run(*image_command("HEALTHCHECK"), env=environment)


def assert_exported(machine, expression, named_labels):
    selectors = re.findall(r"\b(?:cds_alarm_\w+|process_\w+|up\b)(?:\{.*?\})?", expression)
    grouped_by = re.findall(r"\w+", " ".join(re.findall(r"\b(?:by|on) \((.*?)\)", expression)))
    assert selectors
    for selector in selectors:
        series = wait_until(lambda selector=selector: query(machine, selector), 30, selector)
        assert {*grouped_by, *named_labels} <= series[0]["metric"].keys()


@pytest.mark.parametrize("rule", rules(), ids=lambda rule: rule["alert"])
def test_every_metric_and_label_of_a_rule_is_really_exported(compose, rule):
    assert_exported(compose[0], rule["expr"], re.findall(r"\$labels\.(\w+)", rule["annotations"]["summary"]))


@pytest.mark.parametrize(("expression", "legend"), dashboard_queries())
def test_every_query_of_the_dashboard_has_data_with_the_labels_of_its_legend(compose, expression, legend):
    machine, _ = compose
    assert_exported(machine, expression, ())
    series = wait_until(lambda: query(machine, expression.removesuffix(" > 0")), 60, expression)
    assert set(re.findall(r"{{(\w+)}}", legend)) <= series[0]["metric"].keys()


def test_compose_prometheus_has_the_rules_and_finds_every_service_and_alertmanager(compose):
    machine, _ = compose
    port = machine.ports["prometheus", 9090]
    wait(machine, lambda: {series["metric"]["component"] for series in query(machine, "up == 1")} == {*COMPONENTS})
    wait(machine, lambda: get_json(port, "/api/v1/alertmanagers")["data"]["activeAlertmanagers"])
    assert sum(len(group["rules"]) for group in get_json(port, "/api/v1/rules")["data"]["groups"]) == len(rules())


def test_a_healthy_system_at_rest_has_no_lag_and_meets_no_rule_about_a_fault(compose):
    machine, _ = compose
    about_the_feed = ("CdsAlarmNoQuotes", "CdsAlarmRejecting", "CdsAlarmStaleCurve", "CdsAlarmSlow")
    faults = [rule["expr"] for rule in rules() if rule["alert"] not in about_the_feed]
    for expression in ("cds_alarm_lag_records > 0", *faults):
        wait_until(lambda expression=expression: not query(machine, expression), 60, f"no {expression}")


def test_the_kubernetes_pods_pass_their_probes_raise_an_alarm_and_stop_in_time(cluster, tmp_path, numba_cache):
    deployments = of_kind("Deployment")
    with ExitStack() as stack:
        machine = Machine(tmp_path, stack)
        machine.ports["kafka.kafka.svc", 9092] = int(cluster.brokers.split(",")[0].rpartition(":")[2])
        machine.ports["redis.redis.svc", 6379] = stack.enter_context(RedisServer(tmp_path / "redis", TOKEN)).port
        alertmanagers = [stack.enter_context(Alertmanager(tmp_path / f"alertmanager-{n}")).port for n in range(2)]
        for n, port in enumerate(alertmanagers):
            machine.ports[f"alertmanager-{n}.alertmanager.monitoring.svc", 9093] = port

        probes = []
        for name, deployment in deployments.items():
            container = pod_container(deployment)
            container.env["CDS_ALARM_KAFKA__PREFIX"] = cluster.settings.prefix  # Other tests use this broker too.
            start_ours(machine, container, numba_cache)
            (spec,) = deployment["spec"]["template"]["spec"]["containers"]
            ports = {port["name"]: machine.ports[name, port["containerPort"]] for port in spec["ports"]}
            gets = [spec[f"{probe}Probe"]["httpGet"] for probe in ("startup", "liveness", "readiness")]
            probes += [(ports[get["port"]], get["path"]) for get in gets]
        wait(machine, lambda: all(http_get(*probe)[0] == 200 for probe in probes))

        follow_a_name_into_trouble(machine, cluster.brokers, cluster.settings.prefix, alertmanagers)
        for process in machine.processes:
            assert (
                process.stop(deployments[process.name]["spec"]["template"]["spec"]["terminationGracePeriodSeconds"])
                == 0
            )
