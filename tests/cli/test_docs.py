"""The manual's commands, programs and links are real."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from stream_app.settings import checked_settings
from tests.rig.commands import command_environment

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(language, pages=PAGES):
    return [
        pytest.param(block, id=f"{page.stem}-{n}")
        for page in pages
        for n, block in enumerate(re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL))
    ]


def run_in(folder, *command):
    shutil.copytree(ROOT / "examples", folder / "examples", dirs_exist_ok=True)
    env = command_environment() | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("script", blocks("sh"))
def test_shell_examples_run(script, tmp_path):
    assert run_in(tmp_path, "bash", "-eo", "pipefail", "-c", script) or len(list(tmp_path.iterdir())) > 1


@pytest.mark.parametrize("text", blocks("toml"))
def test_settings_examples_are_valid(text):
    assert checked_settings(tomllib.loads(text.replace('"..."', f'"{"x" * 48}"'))).model_fields_set


@pytest.mark.parametrize("program", blocks("python", [ROOT / "docs" / "api.md"]))
def test_the_api_example_runs(program, tmp_path):
    assert "raised" in run_in(tmp_path, sys.executable, "-c", program)


def test_the_producer_and_the_subscriber_of_the_feed_guide_meet_in_an_alarm(stream, tmp_path):
    producer, subscriber = (
        block.values[0].replace("127.0.0.1:9092", stream.broker).replace('"cds.', f'"{stream.prefix}.')
        for block in blocks("python", [ROOT / "docs" / "feeds.md"])
    )
    stream.start("--roles", "monitor").ready()
    run_in(tmp_path, sys.executable, "-c", producer)
    subscriber = subscriber.replace('"my-alerting"', f'"{stream.prefix}"')
    with subprocess.Popen([sys.executable, "-uc", subscriber], stdout=subprocess.PIPE, text=True) as process:
        try:
            assert "raised" in process.stdout.readline()
        finally:
            process.kill()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    def anchors(path):
        headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}

    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        assert not anchor or anchor in anchors(path), f"{target}#{anchor}"
