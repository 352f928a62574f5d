import json
import subprocess
import sys
from datetime import UTC, date, datetime
from pathlib import Path

import numpy as np
import pytest

from stream_app import __version__, api
from stream_app.cli.main import COMMANDS
from stream_app.cli.terminal_table import print_table
from stream_app.errors import CannotRunError
from tests.rig.commands import command_environment, invoke, run_command

EXAMPLES = Path(__file__).parents[2] / "examples"


def test_help_loads_none_of_the_machinery():
    done = run_command("--help", python=("-X", "importtime"))
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numpy", "numba", "faust", "aiokafka", "pydantic", "aiohttp"}
    assert run_command("--version").stdout == f"cds-alarm {__version__}\n"


@pytest.mark.parametrize("name", [name.replace("_", "-") for names in COMMANDS.values() for name in names])
def test_every_command_shows_an_example(name):
    assert invoke(name, "--help").stdout.count(f"cds-alarm {name}") >= 2  # One is the usage line.


@pytest.mark.smoke
def test_exit_codes_tell_done_from_done_with_rejections_from_could_not_run(tmp_path):
    (quotes := tmp_path / "quotes.csv").write_text("time,entity,spread_bp\n2024-01-02,Acme,100\n")
    assert run_command("replay", quotes).returncode == 0
    assert run_command("replay", quotes, "--detector", "other").returncode == 2
    assert run_command("replay", tmp_path / "missing.csv").returncode == 2
    assert run_command("worker").returncode == 2
    quotes.write_text(quotes.read_text() + "2024-01-03,Acme,-1\n")
    done = run_command("replay", quotes)
    assert done.returncode == 1
    assert "row 3" in done.stderr


@pytest.mark.smoke
@pytest.mark.parametrize(("bad_row", "code"), [("", 0), ("2024-01-03,Acme,-1\n", 1)])
def test_output_that_is_closed_early_changes_no_exit_code(tmp_path, bad_row, code):
    rows = "".join(f"2024-01-02,Name {n},100\n" for n in range(5_000))
    (quotes := tmp_path / "quotes.csv").write_text(f"time,entity,spread_bp\n{bad_row}{rows}")
    pipeline = ["bash", "-o", "pipefail", "-c", '"$0" -m stream_app imply "$1" | head -1', sys.executable, quotes]
    done = subprocess.run(pipeline, env=command_environment(), capture_output=True, text=True, timeout=200)
    assert (done.returncode, json.loads(done.stdout)["entity"]) == (code, "Name 0")
    assert "Error" not in done.stderr


def test_a_file_in_the_wrong_place_is_met_with_an_example():
    with pytest.raises(CannotRunError) as refusal:
        invoke("imply", EXAMPLES / "quotes.csv", EXAMPLES / "curves.jsonl")
    assert str(refusal.value).endswith("Files go as in: cds-alarm imply quotes.csv --curves treasury.csv")


def test_quotes_that_the_curves_do_not_serve_are_counted(tmp_path):
    (quotes := tmp_path / "quotes.csv").write_text(
        "time,entity,currency,spread_bp\n2023-01-03,A,USD,90\n2023-01-20,A,USD,90\n2023-01-03,B,JPY,90\n2023-01-04,B,JPY,90\n"
    )
    assert invoke("imply", quotes, "--curves", EXAMPLES / "curves.jsonl").stderr.splitlines()[-2:] == [
        "JPY quotes with no curve of their currency and time: 2",
        "USD quotes priced on a curve over 7 days old: 1",
    ]


@pytest.mark.parametrize("columns", [20, 80, 200])
def test_a_table_cuts_nothing_short_on_any_terminal(monkeypatch, capsys, columns):
    monkeypatch.setenv("COLUMNS", str(columns))
    row = ["2024-12-31", "", "1,234,567,890.12", "a long reason " * 6 + "ends", "0.0031069"]
    print_table(["time", "empty", "ead", "reasons", "pd"], [row])
    printed = capsys.readouterr().out
    assert set(" ".join(row).split()) <= set(printed.split())
    assert "empty" not in printed
    assert max(map(len, printed.splitlines())) <= max(columns, 80)


def test_check_config_loads_the_schema_registrys_certificates(tmp_path):
    done = run_command("check-config", settings={"formats.registry_ca_file": str(tmp_path / "missing.pem")})
    assert (done.returncode, "formats.registry_ca_file" in done.stderr) == (2, True)


def test_check_config_prints_no_secret():
    secrets = {
        "redis": "redis://:hunter2@127.0.0.1",
        "kafka.sasl_mechanism": "PLAIN",
        "kafka.username": "a",
        "kafka.password": "hunter2",
    }
    done = invoke("check-config", settings=secrets)
    assert json.loads(done.stdout)["kafka"]["username"] == "a"
    assert "hunter2" not in done.stdout + done.stderr


@pytest.mark.parametrize(("since", "printed"), [("2006-06-01", "2007-07-10"), ("2008-08-01", "2008-09-04")])
def test_replay_since_alarms_near_the_papers_table_5(reference_data, since, printed):
    done = invoke("replay", reference_data / "aig.csv", "--detector", "paper", "--since", since)
    first = json.loads(done.stdout.splitlines()[0])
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


def test_the_api_takes_dates_dicts_and_numpy_numbers_and_names_what_it_cannot_take():
    plain = api.imply([api.Quote(time="2024-01-02", entity="A", spread_bp=100)])
    for time in (date(2024, 1, 2), datetime(2024, 1, 2, 9, tzinfo=UTC), np.datetime64("2024-01-02")):
        assert api.imply([api.Quote(time=time, entity="A", spread_bp=np.int64(100))]) == plain
    assert api.imply([{"time": "2024-01-02", "entity": "A", "spread_bp": np.float64(100)}]) == plain
    with pytest.raises(api.InvalidEventError, match=r"index 0: .*spread_bp"):
        api.imply([api.Quote(time="2024-01-02", entity="A", spread_bp="100")])
