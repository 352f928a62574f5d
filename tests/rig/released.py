"""The source of the last release, out of the git history."""

import subprocess
from pathlib import Path

from tests.rig.commands import missing
from tests.rig.kafka import cache_folder

RELEASED = "5f3819c"


def released_tree() -> Path:
    """A folder that holds its `stream_app`. It is kept in the user's cache, with what numba has compiled."""
    folder = cache_folder() / f"released-{RELEASED}"
    if not folder.exists():
        archive = ["git", "archive", RELEASED, "stream_app"]
        packed = subprocess.run(archive, cwd=Path(__file__).parents[2], capture_output=True)
        if packed.returncode:
            missing(f"needs commit {RELEASED} in the git history")
        (partial := folder.with_suffix(".partial")).mkdir(exist_ok=True)
        subprocess.run(["tar", "-x", "-C", partial], input=packed.stdout, check=True)
        partial.rename(folder)
    return folder
