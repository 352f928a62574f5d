"""`cds-alarm publish`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stream_app.cli.inputs import reads_files
from stream_app.cli.options import Broker, Config
from stream_app.cli.output import notes

if TYPE_CHECKING:
    from stream_app.files.reader import Reader


@reads_files
def publish(
    reader: "Reader",
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Quotes, curves, instruments, ratings.")],
    broker: Broker = None,
    config: Config = None,
) -> None:
    """Send files to their topics. Quotes go in time order over all the files, after the curves.

    ```
    cds-alarm publish treasury.csv portfolio.xlsx quotes.csv --broker 127.0.0.1:9092
    ```
    """
    import asyncio

    from stream_app.kafka.publisher import open_publisher
    from stream_app.settings import load_settings

    cluster = load_settings(config, {"broker": broker}).cluster

    async def send() -> int:
        async with open_publisher(cluster) as publisher:
            return await publisher.publish(reader.events(files))

    notes.print(f"Published {asyncio.run(send()):,} events to {cluster.brokers}")
