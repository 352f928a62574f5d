"""`cds-alarm stage-backtest`."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from stream_app.cli.inputs import reads_files
from stream_app.cli.options import date_option
from stream_app.cli.output import notes, print_results
from stream_app.cli.portfolio import MarketOptions, end_progress, takes_market_options
from stream_app.errors import CannotRunError

if TYPE_CHECKING:
    from stream_app.files.reader import Reader
    from stream_app.staging.settings import StagingSettings


def _thresholds(text: str) -> Any:
    return typer.Option(metavar="PERCENT", min=0, help=f"Also try a rise of {text} as the threshold. May be repeated.")


@reads_files
@takes_market_options
def stage_backtest(
    reader: "Reader",
    quotes: Annotated[list[Path], typer.Argument(metavar="QUOTES...", help="Files of quotes.")],
    *,
    instruments: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Your loans and bonds. Else each name issues ten-year bonds.")
    ] = None,
    every: Annotated[int, typer.Option(metavar="YEARS", min=1, help="How often each name issues one.")] = 3,
    defaults: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The defaults to score, in place of those in --events.")
    ] = None,
    lead: Annotated[int, typer.Option(metavar="DAYS", min=1, help="How early a warning must be to count.")] = 90,
    as_of: Annotated[datetime | None, date_option(help="The last day. Else that of the last quote.")] = None,
    preset: Annotated[list[str] | None, typer.Option(metavar="NAME", help="A policy to try. May be repeated.")] = None,
    spread_pct: Annotated[list[float] | None, _thresholds("the spread")] = None,
    relative_pct: Annotated[list[float] | None, _thresholds("the PD measure")] = None,
    options: MarketOptions,
) -> None:
    """Compare staging policies on history: the share in Stage 2, reversals, and warning of defaults and downgrades.

    ```
    cds-alarm stage-backtest quotes.csv --events ratings.csv --every 1
    cds-alarm stage-backtest quotes.csv --instruments instruments.csv --preset steady --spread-pct 40 --spread-pct 90
    ```
    """
    from stream_app.events.credit_event import CreditEvent
    from stream_app.events.instrument import Instrument
    from stream_app.staging.backtest import Outcomes, PolicyScore, last_quoted, model_bonds, score_policy
    from stream_app.staging.replay import reporting_day

    presets: Sequence[str | None] = preset or ((None,) if options.config else ("steady", "default"))
    bases = [options.settings(each) for each in presets]
    policies = [(str(each.staging.preset), each.staging) for each in bases]
    policies += _variants(bases[0].staging, {"spread_pct": spread_pct, "relative_pct": relative_pct})

    portfolio, output = options.read(reader, bases[0], instruments, quotes)
    if not (market := list(output)):
        raise CannotRunError("the files hold no quotes that could be used")
    if not instruments:
        portfolio += model_bonds(market, every)
    if not any(isinstance(each, Instrument) for each in portfolio):
        hint = "" if instruments else f": no quote is of a year that {every} divides. Try --every 1"
        raise CannotRunError(f"there are no instruments to stage{hint}")
    outcomes = Outcomes(each for each in portfolio if isinstance(each, CreditEvent))
    if defaults:
        outcomes.defaults = Outcomes(reader.defaults([defaults])).defaults
    last_day = reporting_day(as_of.date()) if as_of else last_quoted(market)

    scores = []
    for label, policy in policies:
        notes.print(f"Staging under {label}")
        scores.append(score_policy(label, policy, portfolio, market, last_day, outcomes, lead, reader.report.progress))
    end_progress(reader)
    print_results(scores, PolicyScore.__struct_fields__)


def _variants(base: "StagingSettings", tried: dict[str, list[float] | None]) -> Iterator[tuple[str, "StagingSettings"]]:
    """The policy with each threshold in place of its own. Those that act at once are backstops, and stay."""
    from stream_app.staging.settings import Threshold

    backstops = [each for each in base.thresholds if each.at_once]
    for key, sizes in tried.items():
        for size in sizes or ():
            thresholds = (Threshold.model_validate({key: size}), *backstops)
            yield f"{base.preset}, {key} {size:g}", base.model_copy(update={"thresholds": thresholds})
