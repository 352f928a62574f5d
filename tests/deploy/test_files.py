"""The deployment files, checked by the tools of their own trades."""

import re

import kubernetes_validate
import pytest
import yaml

from stream_app import __version__
from stream_app.service import STOP_WITHIN_S
from tests.deploy.files import DEPLOY, ROOT, compose_config, instructions, manifests, of_kind, rules, run
from tests.notify.parts import SECRET
from tests.rig.commands import tool


def test_hadolint_has_no_remark():
    run(tool("hadolint"), "--failure-threshold", "style", ROOT / "Dockerfile")


def test_the_build_context_is_exactly_what_the_dockerfile_copies():
    copied = {source for line in instructions("COPY") if "--from" not in line for source in line.split()[:-1]}
    assert copied == set(re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE))
    assert [source for source in copied if not (ROOT / source).exists()] == []


def test_the_image_has_the_numeric_user_that_run_as_non_root_needs():
    assert int(instructions("USER")[-1].split(":")[0]) > 0


def test_compose_publishes_on_loopback_only(tmp_path):
    ports = [port for service in compose_config(tmp_path)["services"].values() for port in service.get("ports", ())]
    assert {port.split(":")[0] if isinstance(port, str) else port["host_ip"] for port in ports} == {"127.0.0.1"}


def test_compose_asks_for_a_desk_token(tmp_path):
    with pytest.raises(AssertionError, match=r"copy \.env\.example"):
        compose_config(tmp_path, env_file="")


def test_compose_gives_the_webhook_secret_to_the_notifier_alone(tmp_path):
    services = compose_config(tmp_path, f"CDS_ALARM_DESK__TOKENS=[]\nCDS_ALARM_NOTIFY__WEBHOOK_SECRET={SECRET}\n")
    assert [name for name, service in services["services"].items() if SECRET in str(service)] == ["notifier"]


@pytest.mark.parametrize("version", ["1.28", "1.37"])
def test_the_manifests_fit_the_kubernetes_schemas(version):
    for manifest in manifests():
        assert kubernetes_validate.validate(manifest, version, strict=True) == version


def test_the_validator_would_notice_a_misspelt_field():
    deployment = of_kind("Deployment")["desk"]
    deployment["spec"]["template"]["spec"]["containers"][0]["livelinessProbe"] = {}
    with pytest.raises(kubernetes_validate.ValidationError):
        kubernetes_validate.validate(deployment, "1.37", strict=True)


@pytest.mark.parametrize("name", ["monitor", "staging", "notifier", "desk"])
def test_what_a_schema_cannot_know_of_a_deployment(name):
    spec = of_kind("Deployment")[name]["spec"]
    pod, labels = spec["template"]["spec"], spec["template"]["metadata"]["labels"]
    assert pod["containers"][0]["image"].endswith(f":{__version__}")
    assert pod["terminationGracePeriodSeconds"] > STOP_WITHIN_S
    assert labels["app.kubernetes.io/component"] == name
    if spec["replicas"] > 1:
        assert of_kind("PodDisruptionBudget")[name]["spec"]["selector"]["matchLabels"] == labels
    if service := of_kind("Service").get(name):
        assert service["spec"]["selector"] == labels


def test_promtool_accepts_the_rules_and_the_kubernetes_scrape_job(tmp_path):
    config = yaml.safe_load((DEPLOY / "prometheus/kubernetes.yml").read_text())
    config["rule_files"] = [str(DEPLOY / "prometheus" / name) for name in config["rule_files"]]
    del config["scrape_configs"][0]["kubernetes_sd_configs"]  # Debian builds Prometheus without it.
    (tmp_path / "prometheus.yml").write_text(yaml.safe_dump(config))
    assert f"{len(rules())} rules found" in run(tool("promtool"), "check", "config", tmp_path / "prometheus.yml")


@pytest.mark.smoke
def test_the_rules_pass_their_unit_tests():
    run(tool("promtool"), "test", "rules", *DEPLOY.glob("prometheus/*.test.yml"))


def test_every_alert_is_seen_to_fire_and_is_in_the_manual():
    tests = [
        test for path in DEPLOY.glob("prometheus/*.test.yml") for test in yaml.safe_load(path.read_text())["tests"]
    ]
    fired = {check["alertname"] for test in tests for check in test["alert_rule_test"] if "exp_alerts" in check}
    explained = set(re.findall(r"^\| `(CdsAlarm\w+)`", (ROOT / "docs/deploy.md").read_text(), re.MULTILINE))
    assert {rule["alert"] for rule in rules()} == fired == explained


def test_the_manual_lists_every_metric_and_no_other():
    source = "".join(path.read_text() for path in (ROOT / "stream_app").rglob("*.py"))
    declared = re.findall(r'\b(Counter|Gauge|Histogram)\(\s*"(cds_alarm_\w+)"', source)
    listed = re.findall(r"^\| `(cds_alarm_\w+)", (ROOT / "docs/operations.md").read_text(), re.MULTILINE)
    assert set(listed) == {name + "_total" * (kind == "Counter") for kind, name in declared}
