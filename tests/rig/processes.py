"""The processes of this machine, from `ps`."""

import subprocess


def processes():
    """Pid to (parent, command) for all that are alive."""
    listing = subprocess.run(["ps", "-eww", "-o", "pid=,ppid=,stat=,args="], capture_output=True, text=True, check=True)
    rows = (line.split(maxsplit=3) for line in listing.stdout.splitlines())
    return {int(pid): (int(parent), command) for pid, parent, state, command in rows if not state.startswith("Z")}


def forks_of(pid):
    """Its children that have its own command line, as a worker's roles do, in the order of their ids."""
    everyone = processes()
    return sorted(child for child, process in everyone.items() if process == (pid, everyone[pid][1]))
