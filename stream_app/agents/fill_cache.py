"""Compiles all that a worker needs, so that its first run is as quick as any. An installer runs this module."""

from stream_app.agents.monitor.warm_up import warm_up
from stream_app.compiled import running_as
from stream_app.settings import Settings
from stream_app.staging.replay import warm_up_staging


def fill_cache() -> None:
    warm_up(Settings())
    with running_as("machine code"):
        warm_up_staging()


if __name__ == "__main__":
    fill_cache()
