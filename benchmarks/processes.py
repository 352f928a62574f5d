"""What a process and its forks use, from Linux's /proc. A worker has one for each role but its first."""

import os
import re
from pathlib import Path

from tests.rig.processes import forks_of


def family(pid: int) -> list[int]:
    return [pid, *forks_of(pid)]


def cpu_s(pid: int) -> float:
    times = (Path(f"/proc/{each}/stat").read_text().rpartition(")")[2].split()[11:13] for each in family(pid))
    return sum(int(user) + int(system) for user, system in times) / os.sysconf("SC_CLK_TCK")


def memory_mb(pid: int, field: str) -> float:
    """VmRSS is the resident memory now, and VmHWM its peak. What the processes share counts once for each."""
    statuses = (Path(f"/proc/{each}/status").read_text() for each in family(pid))
    return sum(int(re.search(rf"{field}:\s+(\d+) kB", status)[1]) for status in statuses) * 1_024 / 1e6
