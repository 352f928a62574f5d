"""`cds-alarm worker`."""

from typing import Annotated

import typer

from stream_app.cli.options import Broker, Config, DetectorOption, Host, ModelOption, Port, Redis


def worker(
    broker: Broker = None,
    redis: Redis = None,
    roles: Annotated[str | None, typer.Option(metavar="monitor,staging,view", help="All, unless given.")] = None,
    detector: DetectorOption = None,
    model: ModelOption = None,
    host: Host = None,
    port: Port = None,
    config: Config = None,
) -> None:
    """Run the agents. Missing topics are created; start more workers to share the load.

    ```
    cds-alarm worker --broker 127.0.0.1:9092 --redis redis://127.0.0.1:6379
    ```
    """
    from stream_app.agents.worker import run_worker
    from stream_app.settings import load_settings

    flags = {
        "broker": broker,
        "redis": redis,
        "host": host,
        "port": port,
        "worker.roles": roles and [role.strip() for role in roles.split(",")],
        "detection.detector": detector,
        "pricing.model": model,
    }
    run_worker(load_settings(config, flags))
