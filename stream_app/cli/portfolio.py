"""What the staging commands share: a portfolio's files taken through the monitor and the book."""

import inspect
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from stream_app.cli.options import Config, Curves, DetectorOption, ModelOption, Shares, date_option
from stream_app.cli.output import cell_text, notes

if TYPE_CHECKING:
    from stream_app.detection.replay import MonitorEvent
    from stream_app.events.credit_event import CreditEvent
    from stream_app.events.instrument import Instrument
    from stream_app.files.reader import Reader
    from stream_app.settings import Settings
    from stream_app.staging.reporting.disclosure import Total

Instruments = Annotated[Path, typer.Argument(metavar="INSTRUMENTS", help="A file of loans and bonds.")]
QuoteFiles = Annotated[list[Path] | None, typer.Argument(metavar="QUOTES...", help="Files of quotes.")]
AsOf = Annotated[datetime, date_option(help="The reporting date.")]
CreditEvents = Annotated[
    list[Path] | None, typer.Option("--events", metavar="FILE", help="Credit events or ratings. May be repeated.")
]
PresetOption = Annotated[str | None, typer.Option(metavar="steady|default|paper|threefold", help="The staging policy.")]


class MarketOptions(NamedTuple):
    """The flags of every staging command."""

    events: CreditEvents
    shares: Shares
    curves: Curves
    detector: DetectorOption
    model: ModelOption
    config: Config

    def settings(self, preset: str | None) -> "Settings":
        from stream_app.settings import load_settings

        flags = {"staging.preset": preset, "detection.detector": self.detector, "pricing.model": self.model}
        return load_settings(self.config, flags)

    def read(
        self, reader: "Reader", settings: "Settings", instruments: Path | None, quotes: list[Path] | None
    ) -> "tuple[list[Instrument | CreditEvent], Iterator[MonitorEvent]]":
        """The instruments and credit events, and what a monitor makes of the quotes."""
        from stream_app.backtest.reading import quotes_and_facts
        from stream_app.detection.replay import Replay
        from stream_app.events.credit_event import CreditEvent

        portfolio = [*reader.portfolio([instruments] if instruments else []), *reader.credit_events(self.events or ())]
        pricer, batches, facts = quotes_and_facts(
            reader, quotes or (), self.curves, list, self.shares, settings.pricing
        )
        # They are added here because that function would call those of unquoted names unused, and staging uses them.
        facts = [*(each for each in portfolio if isinstance(each, CreditEvent)), *facts]
        return portfolio, Replay(settings.detection, pricer, signals=True, facts=facts).through(batches)


def takes_market_options(command: Callable[..., None]) -> Callable[..., None]:
    """Replaces the command's `options` parameter by a flag for each field of `MarketOptions`."""
    own = [parameter for parameter in inspect.signature(command).parameters.values() if parameter.name != "options"]
    flags = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
        for name, annotation in MarketOptions.__annotations__.items()
    ]

    @wraps(command)
    def run(**arguments: Any) -> None:
        command(options=MarketOptions(*map(arguments.pop, MarketOptions._fields)), **arguments)

    run.__signature__ = inspect.Signature([*own, *flags])  # type: ignore[attr-defined]
    return run


def end_progress(reader: "Reader") -> None:
    """Quotes after the reporting date are not worked through, so their progress bar would stay."""
    reader.report.progress("", 1, 1)


def note_lines(lines: Iterable[str]) -> None:
    for line in lines:
        notes.print(cell_text(line))


def summarise(totals: "Iterable[Total]") -> None:
    for row in totals:
        unknown = f" (not known for {row.without_ecl:,})" if row.without_ecl else ""
        notes.print(
            f"{row.currency} {row.stage.replace('_', ' ')}: {row.instruments:,} held, gross {row.gross:,.2f}, "
            f"ECL {row.ecl:,.2f}{unknown}"
        )
