"""The commands, run as a user runs them."""

import gzip
import json
import os
import pty
import shlex
import subprocess
import sys

import pytest

from tests.rig.commands import command_environment, invoke

COMMAND = [sys.executable, "-m", "stream_app"]


def run(*arguments, stdin=b""):
    done = subprocess.run([*COMMAND, *arguments], input=stdin, capture_output=True, env=command_environment())
    return done.returncode, list(map(json.loads, done.stdout.splitlines())), done.stderr.decode()


def test_a_bad_row_gives_exit_code_1_and_the_others_come_out():
    content = gzip.compress(b"Date;Last\n01/02/2024;101,5\n02/02/2024;oops\n")
    code, events, notes = run("convert", "-", "--entity", "ACME", "--dates", "dmy", stdin=content)
    assert (code, [(e["time"], e["entity"], e["spread_bp"]) for e in events]) == (1, [("2024-02-01", "ACME", 101.5)])
    assert "standard input, row 3: Last 'oops' is not a number" in notes
    assert "standard input: 1 quote\n" in notes


def test_an_open_question_gives_exit_code_2_and_no_events(write):
    code, events, notes = run("convert", write("Date,ACME\n01/02/2024,100\n"))
    assert (code, events) == (2, [])
    assert notes.splitlines()[-2].endswith("export.csv --dates dmy")


@pytest.mark.smoke
def test_a_refusals_command_line_works(write):
    curve = write("Date,1Y,5Y\n2024-01-15,4.5,4.25\n", "my rates.csv")
    code, _, notes = run("convert", curve, write("Date,ACME\n2024-01-15,100\n"))
    assert code == 2
    code, events, _ = run(*shlex.split(notes.splitlines()[-1].partition(": cds-alarm ")[2]))
    assert (code, events[0]["kind"], events[1]["spread_bp"]) == (0, "par", 100)


def test_like_errors_are_one_line_with_a_count(write):
    path = write("time,entity,spread_bp\n2024-01-15,A,9\n" + "".join(f"2024-01-15,A,x{n}\n" for n in range(99)))
    done = invoke("convert", path, "--column", "Absent=tenor")
    assert (done.exit_code, done.stderr.count("is not a number")) == (1, 6)
    assert "99 rows from 3 to 101" in done.stderr
    assert "WARNING: --column Absent applies to none" in done.stderr


@pytest.mark.smoke
def test_a_terminal_gets_a_progress_bar_and_a_short_table(write):
    path = write("time,entity,spread_bp\n" + "2024-01-15,ACME,100\n" * 30_000)
    screen, terminal = pty.openpty()
    environment = command_environment() | {"TERM": "xterm", "COLUMNS": "200"}
    shown = b""
    with subprocess.Popen([*COMMAND, "convert", path], stdout=terminal, stderr=terminal, env=environment) as process:
        while b"30,000 quotes" not in shown:
            shown += os.read(screen, 65_536)
    os.close(screen)
    os.close(terminal)
    assert process.returncode == 0
    assert b"Reading " in shown
    assert shown.count(b"ACME") == 20


def test_replay_works_straight_from_the_markit_history(reference_data, write):
    heading, *rows = (reference_data / "files/markit-history.csv").read_text().splitlines(keepends=True)
    history = write("".join([heading, *(row for row in rows if row.partition(",")[0].endswith(("-04", "-05")))]))
    done = invoke("replay", history, "--curves", reference_data / "curves/us-treasury.csv")
    alerts = map(json.loads, done.stdout.splitlines())
    # Delta filed for bankruptcy on 14 September 2005.
    assert done.exit_code == 0
    assert any(a["entity"] == "DAL" and a["kind"] == "raised" and a["time"] < "2005-09-14" for a in alerts)
