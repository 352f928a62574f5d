"""Flags that several commands share."""

from pathlib import Path
from typing import Annotated, Any, get_args

import typer

from stream_app.detection.choices import DetectorName

Config = Annotated[Path | None, typer.Option(envvar="CDS_ALARM_CONFIG", help="A TOML file of settings.")]
Broker = Annotated[str | None, typer.Option(metavar="HOST:PORT", help="Kafka.")]
Redis = Annotated[str | None, typer.Option(metavar="URL", help="Redis, as in redis://127.0.0.1:6379.")]
Host = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Where to listen. Loopback unless given.")]
Port = Annotated[int | None, typer.Option(metavar="N", help="The HTTP port.")]
DetectorOption = Annotated[
    str | None, typer.Option(metavar="|".join(get_args(DetectorName)), help="The alarm rule. Evidence unless given.")
]
ModelOption = Annotated[
    str | None, typer.Option(metavar="isda|postponed", help="ISDA where a curve is known, unless given.")
]
Curves = Annotated[list[Path] | None, typer.Option(metavar="FILE", help="Yield curves. May be repeated.")]
RatingEvents = Annotated[
    list[Path] | None, typer.Option("--events", metavar="FILE", help="Ratings, for the detector. May be repeated.")
]
Shares = Annotated[
    list[Path] | None, typer.Option(metavar="FILE", help="Share prices: time, entity, price. May be repeated.")
]


def date_option(*names: str, help: str) -> Any:
    return typer.Option(*names, formats=["%Y-%m-%d"], metavar="YYYY-MM-DD", help=help)
