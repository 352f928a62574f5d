"""`cds-alarm check-config`."""

from pathlib import Path
from typing import Annotated

import typer

from stream_app.cli.options import Config
from stream_app.cli.output import notes


def check_config(
    file: Annotated[Path | None, typer.Argument(help="The same as --config.")] = None, config: Config = None
) -> None:
    """Check a settings file and the `CDS_ALARM_*` variables, offline, and print the result without its secrets.

    ```
    cds-alarm check-config cds-alarm.toml
    ```
    """
    from stream_app.kafka.cluster import Cluster
    from stream_app.kafka.formats.registry import Registry
    from stream_app.settings import load_settings

    settings = load_settings(file or config)
    Cluster(settings.broker or "", settings.kafka).connection()  # Loads Kafka's certificates.
    Registry(settings.formats)  # Loads those of the Schema Registry.
    print(settings.model_dump_json(indent=2))
    notes.print("The settings are valid.")
