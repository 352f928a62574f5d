"""Ways to run `cds-alarm`, and waiting on conditions."""

import os
import shutil
import subprocess
import sys
import time
import urllib.error
import urllib.request
from pathlib import Path

import pytest
from typer.testing import CliRunner

from stream_app.cli.main import app
from stream_app.sandbox.child import LOOPBACK, Child

_direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def missing(reason):
    """In CI a missing service is a failure."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def tool(*names):
    """The path of the first that is installed."""
    return next(filter(None, map(shutil.which, names)), None) or missing(f"needs {' or '.join(names)} on the PATH")


def command_environment(settings=None):
    """`settings` has dotted keys, as in {"kafka.prefix": "a"}; the caller's own do not leak in."""
    env = {name: value for name, value in os.environ.items() if not name.startswith("CDS_ALARM_")}
    for key, value in (settings or {}).items():
        env[f"CDS_ALARM_{key.upper().replace('.', '__')}"] = str(value)
    return env


def invoke(*arguments, settings=None):
    """In this process, so a `CannotRunError` is raised and does not become exit code 2.

    With `settings`, the command sees the environment that `command_environment` makes of them.
    """
    env = None if settings is None else dict.fromkeys(os.environ) | command_environment(settings)
    return CliRunner().invoke(app, list(map(str, arguments)), env=env, catch_exceptions=False, prog_name="cds-alarm")


def run_command(*arguments, settings=None, python=()):
    """As a real process, which is much slower than `invoke`. `python` holds options for the interpreter."""
    command = [sys.executable, *python, "-m", "stream_app", *map(str, arguments)]
    return subprocess.run(command, env=command_environment(settings), capture_output=True, text=True, timeout=240)


def start_command(*arguments, log: Path, settings=None) -> Child:
    """Use with `with`."""
    env = command_environment(settings)
    return Child(f"cds-alarm {arguments[0]}", [sys.executable, "-m", "stream_app", *map(str, arguments)], log, env)


def wait_until(condition, timeout_s=60, what=None, alive=(), every_s=0.05):
    """Gives the first true value of `condition()`. Fails at once, with its log, if a process in `alive` ends."""
    began = time.monotonic()
    while not (value := condition()):
        for process in alive:
            process.check()
        if (waited := time.monotonic() - began) > timeout_s:
            logs = "".join(f"\n--- {process.name}\n{process.output()[-3000:]}" for process in alive)
            raise TimeoutError(f"waited {timeout_s:g} s for {what or condition.__qualname__}{logs}")
        time.sleep(max(every_s, min(waited / 5, 0.4)))  # Asking takes CPU from what is waited for.
    return value


def http_get(port, path):
    """(status, text), or (None, "") if nothing answers."""
    try:
        with _direct.open(f"http://{LOOPBACK}:{port}{path}", timeout=5) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()
    except OSError:
        return None, ""
