"""`cds-alarm replay`."""

from datetime import datetime
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stream_app.cli.inputs import reads_files
from stream_app.cli.options import Config, Curves, DetectorOption, ModelOption, RatingEvents, Shares, date_option
from stream_app.cli.output import notes, print_results

if TYPE_CHECKING:
    from stream_app.files.reader import Reader

COLUMNS = ("time", "kind", "entity", "tenor", "explanation")


@reads_files
def replay(
    reader: "Reader",
    quotes: Annotated[list[Path], typer.Argument(metavar="QUOTES...", help="Files of quotes; - is standard input.")],
    events: RatingEvents = None,
    shares: Shares = None,
    curves: Curves = None,
    detector: DetectorOption = None,
    since: Annotated[datetime | None, date_option(help="The recognition date: earlier quotes only calibrate.")] = None,
    model: ModelOption = None,
    config: Config = None,
) -> None:
    """Print the alerts that a worker would emit on these quotes. Needs no broker.

    ```
    cds-alarm replay quotes.csv
    cds-alarm replay quotes.csv --events ratings.csv
    cds-alarm replay quotes.csv --curves treasury.csv --detector paper --since 2024-01-01
    ```
    """
    from stream_app.backtest.reading import quotes_and_facts
    from stream_app.clock import now
    from stream_app.detection.replay import Replay
    from stream_app.events.times import day_of
    from stream_app.settings import load_settings

    flags = {"detection.detector": detector, "detection.since": since and since.date(), "pricing.model": model}
    settings = load_settings(config, flags)
    ratings = partial(reader.credit_events, events or ())
    pricer, batches, facts = quotes_and_facts(reader, quotes, curves, ratings, shares, settings.pricing)
    run = Replay(settings.detection, pricer, facts=facts)
    print_results(run.through(batches, day_of(now())), COLUMNS)
    for title, counts in (("Series at the end", run.monitor.census()), ("Quotes dropped", run.monitor.take_counts())):
        if any(counts.values()):
            notes.print(f"{title}: {', '.join(f'{count:,} {what}' for what, count in counts.items() if count)}")
