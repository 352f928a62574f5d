"""The manual's commands, programs and links are real, and it builds as a site."""

import re
import shutil
import subprocess
import sys
import tomllib
from typing import get_args

import pytest

from stream_app.events.alert import AlertKind
from stream_app.kafka.topics import Topic
from stream_app.settings import checked_settings
from tests.cli.manual import PAGES, PAGES_WITH_SEPARATE_EXAMPLES, ROOT, code_blocks, reader_environment, run_example


def blocks(language, pages=PAGES_WITH_SEPARATE_EXAMPLES):
    return [
        pytest.param(block, id=f"{page.stem}-{n}")
        for page in pages
        for n, block in enumerate(code_blocks(language, page.read_text()))
    ]


def run_in(folder, *command):
    shutil.copytree(ROOT / "examples", folder / "examples", dirs_exist_ok=True)
    done = subprocess.run(command, cwd=folder, env=reader_environment(), capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.smoke
@pytest.mark.parametrize("script", blocks("sh"))
def test_shell_examples_run(script, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    for command in script.replace("\\\n", "").strip().splitlines():
        files, done = set(tmp_path.iterdir()), run_example(command.strip(), tmp_path)
        assert done.returncode == 0, done.stderr
        assert done.stdout or set(tmp_path.iterdir()) > files, f"{command} printed and wrote nothing"


@pytest.mark.parametrize("text", blocks("toml"))
def test_settings_examples_are_valid(text):
    assert checked_settings(tomllib.loads(text.replace('"..."', f'"{"x" * 48}"'))).model_fields_set


@pytest.mark.smoke
@pytest.mark.parametrize("program", blocks("python", [ROOT / "docs" / "api.md"]))
def test_the_api_example_runs(program, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.chdir(tmp_path)
    exec(program, {})
    assert "raised" in capsys.readouterr().out


@pytest.mark.smoke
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


def test_the_index_lists_every_page():
    index = ROOT / "docs" / "index.md"
    listed = set(re.findall(r"\]\(([\w-]+\.md)", index.read_text()))
    assert listed == {page.name for page in index.parent.glob("*.md")} - {index.name}


def test_the_reference_has_every_topic_and_kind_of_alert():
    tables = "\n".join(re.findall(r"^\|.*", (ROOT / "docs" / "events.md").read_text(), re.MULTILINE))
    names = [*(f"cds.{topic.value}" for topic in Topic), *get_args(AlertKind)]
    assert [name for name in names if f"`{name}`" not in tables] == []


def test_the_site_builds_and_loads_nothing_from_elsewhere(tmp_path):
    site = tmp_path / "site"
    run_in(tmp_path, sys.executable, "-m", "mkdocs", "build", "--strict", "-f", ROOT / "mkdocs.yml", "-d", site)
    assert "send_quotes" in (site / "source/examples/tutorial/feed.py.html").read_text()
    assert 'href="source/examples/tutorial/feed.py.html"' in (site / "tutorial.html").read_text()
    from_elsewhere = re.compile(
        r"""<(?:script|link|img)[^>]*(?:src|href)=["'](?:https?:)?//|url\(["']?(?:https?:)?//"""
    )
    files = [*site.rglob("*.html"), *site.rglob("*.css")]
    assert [file.name for file in files if from_elsewhere.search(file.read_text())] == []
