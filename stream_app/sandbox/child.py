"""A child process that cannot outlive its parent, however the parent ends."""

import os
import signal
import socket
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Self

from stream_app.errors import CannotRunError

LOOPBACK = "127.0.0.1"

# The shell becomes the command, so the pid is the command's. It leaves behind a watcher on a pipe that only
# the parent holds. The kernel closes that pipe even after kill -9, and the watcher then kills its own group.
_TETHER = 'exec 3<&0 </dev/null; (read -r _ <&3; kill -s KILL 0) & exec "$@" 3<&-'


def free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        return [stack.enter_context(socket.create_server((LOOPBACK, 0))).getsockname()[1] for _ in range(count)]


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        probe.settimeout(1)
        return probe.connect_ex((LOOPBACK, port)) == 0


class Child:
    """Runs in a session of its own, so Ctrl-C reaches only the parent. Its output is appended to `log`."""

    def __init__(
        self, name: str, command: Sequence[str | Path], log: Path, env: Mapping[str, str] | None = None
    ) -> None:
        self.name = name
        self.log = log
        with log.open("ab") as output:
            self._process = subprocess.Popen(
                ["/bin/sh", "-c", _TETHER, "sh", *command],
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                env=env,
                start_new_session=True,
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()

    @property
    def pid(self) -> int:
        return self._process.pid

    @property
    def exit_code(self) -> int | None:
        """None while it runs; minus the signal's number if one ended it."""
        return self._process.poll()

    def output(self) -> str:
        return self.log.read_text(errors="replace")

    def check(self) -> None:
        if (code := self.exit_code) is not None:
            cause = f"was ended by signal {-code}" if code < 0 else f"stopped with exit code {code}"
            raise self._failure(cause)

    def wait_until_ready(self, ready: Callable[[], object], timeout_s: float = 120) -> None:
        deadline = time.monotonic() + timeout_s
        while not ready():
            self.check()
            if time.monotonic() > deadline:
                raise self._failure(f"was not ready in {timeout_s:g} s")
            time.sleep(0.05)

    def send_signal(self, number: int) -> None:
        """SIGSTOP and SIGCONT also reach the child's own children, as when a container is paused."""
        if number in (signal.SIGSTOP, signal.SIGCONT) and self._is_tethered:
            os.killpg(self.pid, number)
        else:
            self._process.send_signal(number)

    def wait(self, timeout_s: float = 60) -> int:
        return self._process.wait(timeout_s)

    def stop(self, timeout_s: float = 30) -> int:
        """SIGTERM, and SIGKILL if it still runs after `timeout_s`. Gives the exit code."""
        self.send_signal(signal.SIGTERM)
        try:
            self.wait(timeout_s)
        except subprocess.TimeoutExpired:
            self._process.kill()
        return self.kill()

    def kill(self) -> int:
        if self._is_tethered:
            with suppress(ProcessLookupError):
                os.killpg(self.pid, signal.SIGKILL)  # The watcher would do so, unless it is stopped.
        self._process.communicate()  # Closes the pipe.
        return self._process.returncode

    @property
    def _is_tethered(self) -> bool:
        """While the pipe is open the watcher lives, so the id of the process group is still ours."""
        return bool(self._process.stdin and not self._process.stdin.closed)

    def _failure(self, cause: str) -> CannotRunError:
        return CannotRunError("\n".join([f"{self.name} {cause}. Its log ends:", *self.output().splitlines()[-15:]]))
