"""The tutorial, typed into a terminal step by step. Each command must print what the page shows."""

import re
import shutil
import sys
import uuid
from contextlib import ExitStack

import pytest

from stream_app.sandbox.child import Child, free_ports
from tests.cli.manual import ROOT, TUTORIAL, code_blocks, reader_environment
from tests.rig.commands import tool, wait_until

IN_A_TERMINAL = "import os, pty, sys; sys.exit(os.waitstatus_to_exitcode(pty.spawn(sys.argv[1:])))"
BROKER = re.compile(r"Broker: (\S+)")
# These only look at the running system, which may not have caught up yet, so they are repeated until it has.
LOOKS = ("curl -s ", "cds-alarm tail ")


def steps(page):
    """Each command, with the output that is shown for it."""
    for block in code_blocks("console", page):
        for step in re.split(r"^\$ ", block.replace("\\\n", ""), flags=re.MULTILINE)[1:]:
            command, _, shown = step.partition("\n")
            yield command, shown


def agrees(shown, printed):
    """Spacing and line breaks do not count, and `...` stands for anything."""
    pattern = ".*".join(re.escape("".join(part.split())) for part in shown.split("..."))
    return re.fullmatch(pattern, "".join(printed.replace("\ufeff", "").split()))


class Terminal:
    """80 columns without colours, in which the page's addresses lead to this test's servers."""

    def __init__(self, folder):
        self.folder = folder
        self.addresses = {"8080": str(free_ports(1)[0])}

    def localised(self, text):
        return re.sub("|".join(map(re.escape, self.addresses)), lambda found: self.addresses[found[0]], text)

    def start(self, command):
        shell = ["bash", "-o", "pipefail", "-c", f'cd "$0" && {self.localised(command)}', self.folder]
        env = reader_environment() | {"TERM": "dumb", "COLUMNS": "80", "no_proxy": "127.0.0.1"}
        return Child(command, [sys.executable, "-c", IN_A_TERMINAL, *shell], self.folder / uuid.uuid4().hex, env)

    def run(self, command):
        with self.start(command) as process:
            assert process.wait(200) == 0, process.output()
            return process.output()

    def expect(self, shown, read, alive):
        printed = []

        def has_come():
            printed.append(read())
            return agrees(self.localised(shown), printed[-1])

        try:
            wait_until(has_come, 120, alive=alive)
        except TimeoutError:
            pytest.fail(f"the page shows:\n{shown}\nbut the terminal:\n{printed[-1]}")


@pytest.mark.server
@pytest.mark.smoke
def test_the_tutorial_from_start_to_end(tmp_path):
    tool("curl")
    shutil.copytree(ROOT / "examples" / "tutorial", tmp_path / "examples" / "tutorial")
    terminal, demo = Terminal(tmp_path), None
    with ExitStack() as stack:
        for command, shown in steps(TUTORIAL.read_text()):
            if command.startswith("cd "):
                terminal.folder /= command.removeprefix("cd ")
            elif command.startswith("cds-alarm demo "):
                demo = stack.enter_context(terminal.start(command))
                broker = wait_until(lambda demo=demo: BROKER.search(demo.output()), 240, "the demo", [demo])
                terminal.addresses[BROKER.search(shown)[1]] = broker[1]
                # The alerts may come before the addresses or after them.
                for part in shown.split("\n...\n"):
                    terminal.expect(f"...{part}...", demo.output, [demo])
            elif command.startswith(LOOKS):
                terminal.expect(shown, lambda command=command: terminal.run(command), [demo])
            else:
                printed = terminal.run(command)
                assert agrees(shown, printed), f"$ {command}\n{printed}"
        assert "raised         Dodo Freight" in demo.output()


def test_output_that_differs_from_the_page_is_noticed():
    assert agrees("TINFOIL-1  2 ... bp", "TINFOIL-1 2\r\n  LFPD 415.0 bp")
    assert not agrees("TINFOIL-1  2 ... bp", "TINFOIL-1 1 LFPD 415.0 bp")
    assert not agrees("TINFOIL-1  2", "TINFOIL-1 2\nTraceback")
