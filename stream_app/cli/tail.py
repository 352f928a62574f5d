"""`cds-alarm tail`."""

import sys
from contextlib import suppress
from typing import Annotated

import typer

from stream_app.cli.options import Broker, Config
from stream_app.cli.output import cell_text, notes, print_lines
from stream_app.errors import CannotRunError


def tail(
    topic: Annotated[
        str, typer.Argument(help="Such as alerts, stages or cds.rejected, or the name of a feed.")
    ] = "alerts",
    broker: Broker = None,
    new: Annotated[bool, typer.Option("--new", help="Skip what is already there.")] = False,
    follow: Annotated[bool, typer.Option(help="Wait for more at the end.")] = True,
    config: Config = None,
) -> None:
    """Print a topic from its start, and follow it until Ctrl-C.

    A vendor's feed, and records in Avro or Protobuf, are shown as a worker reads them. What cannot be read is listed
    on standard error.

    ```
    cds-alarm tail --broker 127.0.0.1:9092
    cds-alarm tail stages --broker 127.0.0.1:9092 --no-follow > stages.jsonl
    ```
    """
    import asyncio

    from stream_app.kafka.admin import ensure_topics
    from stream_app.kafka.formats.feeds import feed_partitions
    from stream_app.kafka.formats.translator import Translator
    from stream_app.kafka.reading import read_from
    from stream_app.kafka.topics import EVENT_OF, partition_name
    from stream_app.settings import load_settings

    cluster = load_settings(config, {"broker": broker}).cluster
    chosen = next((known for known in EVENT_OF if topic in (known.value, cluster.name(known))), None)
    feeds = cluster.formats.feeds
    feed = next((name for name in feeds if topic in (name, feeds[name].topic)), "")
    if not (chosen or feed):
        raise CannotRunError(f"no topic {topic!r}: choose from {', '.join([*(t.value for t in EVENT_OF), *feeds])}")
    translator = Translator(cluster) if feed or cluster.formats.registry_url else None
    show = _for_terminal if sys.stdout.isatty() else _for_pipe

    async def print_records() -> None:
        if chosen:
            partitions = (await ensure_topics(cluster, [chosen]))[chosen]
        else:
            partitions = await feed_partitions(cluster, feed)
        async for records in read_from(cluster, dict.fromkeys(partitions, None if new else 0), follow):
            if translator:
                place = partition_name((records[0].topic, records[0].partition))
                translated, refusals = await translator.translate(records[0].topic, records)
                records = list(translated)
                for refusal in refusals:
                    notes.print(cell_text(f"{place}, offset {refusal.origin}: {refusal.detail}"))
            print_lines(show(record.value or b"") for record in records)

    with suppress(KeyboardInterrupt):
        asyncio.run(print_records())


def _for_pipe(value: bytes) -> bytes:
    return value.replace(b"\n", b" ").replace(b"\r", b" ")


def _for_terminal(value: bytes) -> bytes:
    import msgspec

    try:
        fields = msgspec.json.decode(value, type=dict)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return cell_text(value.decode(errors="replace")).encode()
    lead = [cell_text(fields.pop(name)) for name in ("time", "kind", "entity") if name in fields]
    rest = [cell_text(f"{name}={cell_text(field)}") for name, field in fields.items() if name not in ("id", "episode")]
    return "  ".join([*lead, *([cell_text(fields["explanation"])] if "explanation" in fields else rest)]).encode()
