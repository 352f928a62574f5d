import json
import subprocess
import sys
from datetime import date

import pytest

from stream_app import __version__, api
from stream_app.cli.main import COMMANDS
from tests.rig.commands import command_environment


def run(*arguments, settings=None, python=()):
    command = [sys.executable, *python, "-m", "stream_app", *map(str, arguments)]
    return subprocess.run(command, env=command_environment(settings), capture_output=True, text=True, timeout=200)


def test_help_loads_none_of_the_machinery():
    done = run("--help", python=("-X", "importtime"))
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numpy", "numba", "faust", "aiokafka", "pydantic", "aiohttp"}
    assert run("--version").stdout == f"cds-alarm {__version__}\n"


@pytest.mark.parametrize("name", [name.replace("_", "-") for names in COMMANDS.values() for name in names])
def test_every_command_shows_an_example(name):
    assert run(name, "--help").stdout.count(f"cds-alarm {name}") >= 2  # One is the usage line.


def test_exit_codes_tell_done_from_done_with_rejections_from_could_not_run(tmp_path):
    (quotes := tmp_path / "quotes.csv").write_text("time,entity,spread_bp\n2024-01-02,Acme,100\n")
    assert run("replay", quotes).returncode == 0
    assert run("replay", quotes, "--detector", "other").returncode == 2
    assert run("replay", tmp_path / "missing.csv").returncode == 2
    assert run("worker").returncode == 2
    quotes.write_text(quotes.read_text() + "2024-01-03,Acme,-1\n")
    done = run("replay", quotes)
    assert done.returncode == 1
    assert "row 3" in done.stderr


def test_check_config_prints_no_secret():
    secrets = {
        "redis": "redis://:hunter2@127.0.0.1",
        "kafka.sasl_mechanism": "PLAIN",
        "kafka.username": "a",
        "kafka.password": "hunter2",
    }
    done = run("check-config", settings=secrets)
    assert json.loads(done.stdout)["kafka"]["username"] == "a"
    assert "hunter2" not in done.stdout + done.stderr


@pytest.mark.parametrize(("since", "printed"), [("2006-06-01", "2007-07-10"), ("2008-08-01", "2008-09-04")])
def test_replay_since_alarms_near_the_papers_table_5(reference_data, since, printed):
    first = json.loads(
        run("replay", reference_data / "aig.csv", "--detector", "paper", "--since", since).stdout.splitlines()[0]
    )
    assert first["kind"] == "raised"
    assert abs((date.fromisoformat(first["time"][:10]) - date.fromisoformat(printed)).days) <= 25


def test_the_api_names_the_bad_quote_and_spells_a_name_one_way():
    good = api.Quote(time="2024-01-02", entity="Acme", spread_bp=100)
    with pytest.raises(api.InvalidEventError, match="index 1: bid_bp 2 is above ask_bp 1"):
        api.imply([good, api.Quote(time="2024-01-02", entity="Acme", bid_bp=2, ask_bp=1)])
    spellings = ["Cr\u00e9dit", "Cre\u0301dit", " Cr\u00e9dit "] * 2
    spreads = [100, 101, 99, 100, 101, 250]
    quotes = [api.Quote(time=f"2024-01-1{n}", entity=spellings[n], spread_bp=spreads[n]) for n in range(6)]
    assert [alert.entity for alert in api.replay(reversed(quotes))] == ["Cr\u00e9dit"]
    assert api.replay([]) == []
