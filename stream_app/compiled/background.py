"""Compiling in a process of its own, which leaves the machine code in the cache."""

import fcntl
import os
import pickle
import signal
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryFile

from stream_app.compiled import uncached_calls, would_gain_from_compiling
from stream_app.compiled.machine_code import CACHE_VARIABLE, lasting_root, writable_root


def start_compiler(lock: int | None = None) -> subprocess.Popen[bytes]:
    """For the functions that this process has had to interpret. Given a `lock` to hold, it is on its own.

    It has this process's priority. A worker may be waiting for it, and on a busy machine a lower one would starve it.
    """
    with TemporaryFile() as calls:
        pickle.dump(uncached_calls(), calls)
        calls.seek(0)
        return subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=calls,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=os.environ | {CACHE_VARIABLE: writable_root(), "PYTHONPATH": os.pathsep.join(sys.path)},
            pass_fds=() if lock is None else (lock,),
            start_new_session=lock is not None,
        )


def compile_for_next_time() -> None:
    """For the end of a command. The compiler outlives it at a low priority, unless one is at work already."""
    if not would_gain_from_compiling() or not (root := lasting_root()):
        return
    try:
        with Path(root, "compiling.lock").open("a") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            os.setpriority(os.PRIO_PROCESS, start_compiler(lock.fileno()).pid, 19)
    except OSError:
        pass  # The command has done its work all the same.


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the worker, which then ends this process.
    for function, examples in pickle.load(sys.stdin.buffer):
        function.machine_code.compile_for(examples)
