"""How soon a new user sees an alarm: `python -m benchmarks.first_run`. Times are by the clock on the wall.

A *first* run has a copy of the package with no bytecode, and nowhere to find or keep machine code. The libraries keep
their bytecode, as they do after `pip install`. A *later* run has both caches filled.
"""

import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from stream_app.agents.fill_cache import fill_cache
from stream_app.sandbox.child import Child
from tests.rig.commands import command_environment

ROOT = Path(__file__).parents[1]
EXAMPLE, SMALL = ROOT / "examples" / "quotes.csv", ROOT / "examples" / "tutorial" / "spreads.csv"
COMMAND = (sys.executable, "-P", "-m", "stream_app")
API = "import sys; from stream_app import api; print(*api.replay(sys.argv[1]))"
DEMO_LIMIT_S = 20


def cpu_of_children():
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def timed(command, environment):
    """The seconds, and the CPU seconds, of a command that must print an alarm."""
    began, cpu = time.monotonic(), cpu_of_children()
    output = subprocess.run(command, env=environment, capture_output=True, check=True).stdout
    assert b"raised" in output
    return time.monotonic() - began, cpu_of_children() - cpu


def line(what, seconds, cpu):
    return f"{what}: {seconds:.2f} s ({cpu:.2f} s of CPU)"


def demo_line(environment, log):
    began = time.monotonic()
    with Child("the demo", [*COMMAND, "demo"], log, environment) as demo:
        while not (has_alarm := '"raised"' in demo.output()) and time.monotonic() < began + DEMO_LIMIT_S:
            demo.check()
            time.sleep(0.05)
        seconds = time.monotonic() - began
        demo.stop()
    return f"first run, demo: {'its first alarm after' if has_alarm else 'NO alarm within'} {seconds:.1f} s"


def measure() -> list[str]:
    later = command_environment() | {"PYTHONPATH": str(ROOT)}
    later.pop("PYTHONDONTWRITEBYTECODE", None)
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(ROOT / "stream_app", Path(folder, "stream_app"), ignore=shutil.ignore_patterns("__pycache__"))
        first = later | {"PYTHONPATH": folder, "PYTHONDONTWRITEBYTECODE": "1", "NUMBA_CACHE_DIR": os.devnull}
        lines = [
            line(f"first run, replay of {SMALL.name}", *timed([*COMMAND, "replay", SMALL], first)),
            line(f"first run, replay of {EXAMPLE.name}", *timed([*COMMAND, "replay", EXAMPLE], first)),
            line(f"first run, api.replay of {EXAMPLE.name}", *timed([sys.executable, "-P", "-c", API, EXAMPLE], first)),
            demo_line(first, Path(folder, "demo.log")),
        ]
    fill_cache()
    for file in (SMALL, EXAMPLE):
        best = min(timed([*COMMAND, "replay", file], later) for _ in range(3))
        lines.append(line(f"later run, replay of {file.name}, best of 3", *best))
    return lines


if __name__ == "__main__":
    print(*measure(), sep="\n")
