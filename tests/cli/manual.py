"""The manual's pages, and the shell that their reader has."""

import os
import re
import shlex
import subprocess
import sys
from contextlib import chdir
from pathlib import Path

from tests.rig.commands import command_environment, invoke

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIAL = ROOT / "docs" / "tutorial.md"
# The tutorial's steps build on each other, so test_tutorial.py runs them, in order.
PAGES_WITH_SEPARATE_EXAMPLES = [page for page in PAGES if page != TUTORIAL]
REFERENCE_DATA = "CDS_ALARM_REFERENCE_DATA"
_NEEDS_NO_SHELL = re.compile(r"""cds-alarm (?P<arguments>[\w ./:=,'"-]+?)(?: > (?P<file>[\w.-]+))?""")


def code_blocks(language, text):
    return re.findall(rf"^ *```{language}\n(.*?)^ *```", text, re.MULTILINE | re.DOTALL)


def reader_environment(settings=None):
    """As after `. .venv/bin/activate`."""
    return command_environment(settings) | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}


def run_example(command, folder, settings=None):
    """Runs one command as a shell in `folder` would. A plain `cds-alarm` command runs in this process, to save time."""
    if not (plain := _NEEDS_NO_SHELL.fullmatch(command)):
        env = reader_environment(settings) | {REFERENCE_DATA: os.environ.get(REFERENCE_DATA, "")}
        shell = ["bash", "-o", "pipefail", "-c", command]
        return subprocess.run(shell, cwd=folder, env=env, capture_output=True, text=True, timeout=200)
    with chdir(folder):
        done = invoke(*shlex.split(plain["arguments"]), settings=settings or {})
    if plain["file"]:
        (folder / plain["file"]).write_bytes(done.stdout_bytes)
    return subprocess.CompletedProcess(command, done.exit_code, "" if plain["file"] else done.stdout, done.stderr)
