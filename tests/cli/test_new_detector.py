"""The manual's way to add a detector, followed on a copy of the package.

A real new detector will clash with the patch. It is then the better example: point the manual at it, and drop these.
"""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.rig.commands import command_environment, tool

ROOT = Path(__file__).parents[2]


@pytest.fixture
def copy(tmp_path):
    for folder in ("stream_app", "tests/detection"):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("*.nb?"))
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    subprocess.run([tool("git"), "apply", ROOT / "examples" / "ewma-detector.patch"], cwd=tmp_path, check=True)
    return tmp_path


def python_in(folder, *arguments):
    command = [sys.executable, *arguments]
    environment = command_environment() | {"NUMBA_DISABLE_JIT": "1"}
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=280)


@pytest.mark.long
def test_the_example_keeps_the_contract_and_state_stored_before_it_still_opens(copy):
    files = "tests/detection/test_contract.py", "tests/detection/test_monitor.py"
    done = python_in(copy, "-m", "pytest", "-v", "-k", "ewma or stored_sample", *files)
    assert done.returncode == 0, done.stdout
    assert "[ewma] PASSED" in done.stdout
    assert "test_the_stored_sample_carries_on_as_if_never_stopped[2] PASSED" in done.stdout


@pytest.mark.smoke
@pytest.mark.parametrize(
    ("right", "wrong", "complaint"),
    [("@inner\n", "", "ewma.step needs @inner"), ("def rebase", "def re_base", "detector ewma lacks rebase")],
)
def test_a_detector_that_is_not_whole_is_refused_at_import(copy, right, wrong, complaint):
    source = copy / "stream_app" / "detection" / "ewma.py"
    source.write_text(source.read_text().replace(right, wrong))
    assert complaint in python_in(copy, "-c", "import stream_app.detection.kernel").stderr.splitlines()[-1]
