"""`cds-alarm publish`."""

from collections.abc import Iterable
from itertools import tee
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stream_app.cli.inputs import reads_files
from stream_app.cli.options import Broker, Config
from stream_app.cli.output import notes

if TYPE_CHECKING:
    from stream_app.agents.monitor.held_history import HeldHistory
    from stream_app.events.fields import Event
    from stream_app.files.reader import Reader
    from stream_app.settings import Settings


@reads_files
def publish(
    reader: "Reader",
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Quotes, curves, instruments, ratings.")],
    replace: Annotated[
        bool, typer.Option("--replace", help="The files' quotes replace all that the stream holds for those names.")
    ] = False,
    broker: Broker = None,
    config: Config = None,
) -> None:
    """Send files to their topics. Quotes go in time order over all the files, after the curves.

    The stream ignores a quote of a day that is final for its series, and this command says how many there are. With
    `--replace` it rebuilds those names' detectors, their part in the market and their stages, and pages nobody.

    ```
    cds-alarm publish treasury.csv portfolio.xlsx quotes.csv --broker 127.0.0.1:9092
    cds-alarm publish quotes.csv --replace --broker 127.0.0.1:9092
    ```
    """
    import asyncio

    from stream_app.settings import load_settings

    settings = load_settings(config, {"broker": broker})
    count, held = asyncio.run(_send(reader.events(files), settings, replace))
    notes.print(f"Published {count:,} events to {settings.broker}")
    if held and _say_what_is_lost(held, replace, settings.detection.late_days):
        raise SystemExit(1)


async def _send(events: Iterable["Event"], settings: "Settings", replace: bool) -> tuple[int, "HeldHistory | None"]:
    from aiokafka.errors import TopicAuthorizationFailedError

    from stream_app.agents.monitor.held_history import read_held_history
    from stream_app.clock import now
    from stream_app.events.times import format_time
    from stream_app.kafka.publisher import as_one_load, open_publisher

    async with open_publisher(settings.cluster) as publisher:
        held, (has_quotes, events) = None, _look_for_a_quote(events)
        if has_quotes:  # Only quotes can come too late, and finding out means reading every partition's state.
            try:
                held = await read_held_history(settings)
                events = held.watch(events)
            except TopicAuthorizationFailedError:
                notes.print("This user may not read the internal topics, so quotes that come too late are not counted")
        return await publisher.publish(as_one_load(events, format_time(now())) if replace else events), held


def _look_for_a_quote(events: Iterable["Event"]) -> tuple[bool, Iterable["Event"]]:
    """Whether there is one, and all the events again."""
    from stream_app.events.quote import Quote

    events, ahead = tee(events)
    return any(isinstance(event, Quote) for event in ahead), events


def _say_what_is_lost(held: "HeldHistory", replace: bool, late_days: int) -> bool:
    """True if the stream will ignore some of the quotes."""
    from stream_app.files.report import listed

    too_late = {} if replace else +held.too_late
    if too_late:
        notes.print(
            f"The stream will ignore {sum(too_late.values()):,} of the {held.quotes:,} quotes as too late, those of "
            f"{listed(sorted(too_late))}: it has later quotes of the same series on more than {late_days} weekdays, so "
            "their days are final. To put these files in place of what it holds, publish them with --replace"
        )
    if held.retired:
        notes.print(
            f"The stream will ignore {held.retired.total():,} of the {held.quotes:,} quotes, as their names are "
            f"retired: {listed(sorted(held.retired))}"
        )
    if replace and (names := held.names_with_later_quotes()):
        notes.print(f"The stream had quotes after the end of these files, which are now gone, for {listed(names)}")
    return bool(too_late or held.retired)
