"""The commands in the manual's `console` blocks and in --help, run as they stand on invented files and real servers."""

import csv
import inspect
import re
import shutil
import uuid
from contextlib import ExitStack

import openpyxl
import pytest

from stream_app.cli.main import app
from stream_app.sandbox.child import Child, free_ports
from tests.backtest.test_watchlist import history
from tests.cli.manual import (
    PAGES_WITH_SEPARATE_EXAMPLES,
    REFERENCE_DATA,
    ROOT,
    code_blocks,
    reader_environment,
    run_example,
)
from tests.notify.parts import Alertmanager
from tests.rig.commands import http_get, invoke, tool, wait_until
from tests.rig.redis import RedisServer

# CI runs `make` and pytest themselves, tests/deploy stands in for the containers, and benchmarks take too long.
RUN_ELSEWHERE = re.compile(r"(\S+=\S+ )?(make|pytest|python -m benchmarks|docker|kubectl|cd deploy|sed .* \.env)\b")
SERVICE = re.compile(r"cds-alarm (worker|desk|notifier|demo)\b")


def examples():
    """Each command, with the output that the manual shows for it."""
    manual = "\n".join(page.read_text() for page in PAGES_WITH_SEPARATE_EXAMPLES)
    grouped = (command for group in app.registered_groups for command in group.typer_instance.registered_commands)
    helps = "\n".join(
        inspect.getdoc(each.callback) for each in (*app.registered_commands, *grouped, app.registered_callback)
    )
    found = {}
    for block in code_blocks("console", manual) + code_blocks("", helps):
        lines = block.replace("\\\n", "").strip().splitlines()
        shown = {lines[0][2:]: lines[1:]} if lines[0].startswith("$ ") else {line: [] for line in lines}
        found |= {command.partition(" #")[0].strip(): output for command, output in shown.items()}
    return {command: output for command, output in found.items() if not RUN_ELSEWHERE.match(command)}


EXAMPLES = examples()


def write_files(folder):
    """Under the names that the examples give them."""
    ours = shutil.copytree(ROOT / "examples", folder / "examples")
    for name in ("quotes.csv", "instruments.csv", "ratings.csv", "cds-alarm.toml"):
        shutil.copy(ours / name, folder)
    shutil.copy(ours / "quotes.csv", folder / "quotes-2024.csv")
    (folder / "treasury.csv").write_text("Date,1 Yr,5 Yr,10 Yr,30 Yr\n12/30/2022,4.7,4.0,3.9,4.0\n")
    (folder / "markit.csv").write_text("Date,Ticker,Spread1y,Spread5y,Recovery\n2-Jan-24,ACME,0.50%,1.20%,40%\n")
    (folder / "acme.csv").write_text("Date;PX_LAST\n13.06.2024;120,5\n14.06.2024;121,5\n17.06.2024;oops\n")
    (folder / "export.csv").write_text("Date,PX_LAST\n01/02/2024,120\n")
    for name in ("quotes", "portfolio", "ratings", "export"):
        source = "instruments" if name == "portfolio" else name
        workbook = openpyxl.Workbook()
        for row in csv.reader((folder / f"{source}.csv").read_text().splitlines()):
            workbook.active.append(row)
        workbook.save(folder / f"{name}.xlsx")


def write_long_history(folder):
    """For the examples that fit the model, which needs more downgrades than examples/ has."""
    folder.mkdir()
    quotes, ratings = history(folder)
    quotes = quotes.rename(folder / "history.csv")
    (folder / "shares.csv").write_text("time,entity,price\n2010-01-14,N0,50\n2010-01-15,N0,51\n")
    invoke("backtest", quotes, ratings, "--fit", folder / "weights.toml")


class Machine:
    """A user's shell, in which the examples' addresses lead to this test's servers."""

    def __init__(self, folder, broker, redis, alertmanager):
        self.folder, self.prefix = folder, f"docs-{uuid.uuid4().hex[:8]}"
        (self.desk_port,) = free_ports(1)
        self._addresses = {
            r"(127\.0\.0\.1|kafka):9092": broker,
            r"redis://(127\.0\.0\.1|redis):6379": redis.url,
            r"redis-cli (\w+) cds:": rf"redis-cli --no-raw -p {redis.port} \1 {self.prefix}:",
            r":(9093|9000)\b": f":{alertmanager.port}",
            r":8080\b": f":{self.desk_port}",
            r"^curl": "curl --silent --fail --noproxy '*'",
        }

    def _localised(self, command, prefix):
        """The command with this test's addresses, the folder to run it in, and its settings."""
        for theirs, ours in self._addresses.items():
            command = re.sub(theirs, ours, command)
        folder = self.folder / "fit" if "weights.toml" in command else self.folder
        return command, folder, {"kafka.prefix": prefix or self.prefix}

    def run(self, command, prefix=None):
        return run_example(*self._localised(command, prefix))

    def start(self, command, prefix=None):
        command, folder, settings = self._localised(command, prefix)
        shell = ["bash", "-c", f'cd "$0" && exec {command}', folder]
        return Child(command, shell, self.folder / f"{uuid.uuid4().hex}.log", reader_environment(settings))


@pytest.fixture(scope="module")
def machine(broker, tmp_path_factory):
    """A worker and a desk that have been through the example quotes."""
    write_files(folder := tmp_path_factory.mktemp("examples"))
    write_long_history(folder / "fit")
    with ExitStack() as stack:
        redis = stack.enter_context(RedisServer(folder / "redis"))
        machine = Machine(folder, broker, redis, stack.enter_context(Alertmanager(folder / "alertmanager")))
        servers = "--broker kafka:9092 --redis redis://redis:6379"
        commands = f"cds-alarm worker {servers}", f"cds-alarm desk {servers} --port {machine.desk_port}"
        services = [stack.enter_context(machine.start(command)) for command in commands]
        assert machine.run("cds-alarm publish instruments.csv quotes.csv --broker kafka:9092").returncode == 0
        for path, sign in (("names?status=alarm", "Tinfoil Airways"), ("instruments", '"stage":2')):
            wait_until(lambda p=path, s=sign: s in http_get(machine.desk_port, f"/api/v1/{p}")[1], 200, sign, services)
        machine.run("cds-alarm tail stages --broker kafka:9092 --no-follow > stages.jsonl")
        yield machine


@pytest.mark.smoke
@pytest.mark.parametrize("command", [command for command in EXAMPLES if not SERVICE.match(command)])
def test_a_command_ends_well_and_prints_what_is_shown(machine, command, request):
    tool(command.split()[0].replace("cds-alarm", "bash"))
    if REFERENCE_DATA in command:
        request.getfixturevalue("reference_data")  # It skips the test if there is none.
    if command.startswith("cds-alarm tail") and "--no-follow" not in command:
        with machine.start(command) as tail:
            assert wait_until(lambda: '"kind":"raised"' in tail.output(), alive=[tail])
        return
    # The running worker has these quotes already, and would ignore most of them.
    prefix = f"{machine.prefix}-elsewhere" if command.startswith("cds-alarm publish") else None
    done, shown = machine.run(command, prefix), EXAMPLES[command]
    assert done.returncode == any("rejected" in line for line in shown), done.stderr
    printed = (done.stdout + done.stderr).splitlines()
    assert printed == shown if shown else printed or (machine.folder / command.partition("> ")[2]).stat().st_size


@pytest.mark.parametrize("command", [command for command in EXAMPLES if SERVICE.match(command)])
def test_a_service_gets_ready_and_stops_cleanly(machine, command):
    (port,) = free_ports(1)
    with machine.start(f"{command} --port {port}", prefix=f"{machine.prefix}-{port}") as service:  # The last one holds.
        service.wait_until_ready(lambda: http_get(port, "/readyz")[0] == 200)
        assert service.stop() == 0
