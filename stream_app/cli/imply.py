"""`cds-alarm imply`."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stream_app.cli.inputs import priced_quotes, reads_files
from stream_app.cli.options import Config, Curves, ModelOption
from stream_app.cli.output import notes, print_results
from stream_app.errors import CannotRunError

if TYPE_CHECKING:
    from stream_app.events.batch import QuoteBatch
    from stream_app.files.reader import Reader
    from stream_app.pricing.curve_book import CurveBook

_CASH = ("upfront_pct", "accrued_pct", "cash_pct", "accrued_amount", "cash_amount")
COLUMNS = ("time", "entity", "tenor", "spread_bp", "intensity", *_CASH, "model", "flags")


@reads_files
def imply(
    reader: "Reader",
    quotes: Annotated[list[Path], typer.Argument(metavar="QUOTES...", help="Files of spreads or upfronts.")],
    curves: Curves = None,
    model: ModelOption = None,
    notional: Annotated[
        float, typer.Option(metavar="AMOUNT", help="Of each contract, in its currency, for the amounts of cash.")
    ] = 10_000_000,
    config: Config = None,
) -> None:
    """Print each quote's default intensity, its spread and, where it has a coupon, its upfront and the cash due.

    The upfront is clean, in percent of the notional, and positive when the protection buyer pays it. The cash is the
    upfront less the accrued premium. Quotes come out in time order, and in the files' order where times are equal.

    ```
    cds-alarm imply quotes.csv --curves treasury.csv
    ```
    """
    from stream_app.settings import load_settings

    if not 0 < notional <= 1e18:
        raise CannotRunError(f"--notional must be a positive amount, not {notional:g}")
    pricer, batches = priced_quotes(reader, quotes, curves, load_settings(config, {"pricing.model": model}))
    print_results((result for batch in batches for result in _results(batch, notional)), COLUMNS)
    _report_fits(pricer.curves)


def _results(batch: "QuoteBatch", notional: float) -> Iterator[dict[str, object]]:
    from functools import cache
    from math import isnan

    from stream_app.events.times import DAY, date_of_day, format_time
    from stream_app.pricing.pricer import flag_names, model_name, settlement_of

    time_text, settlement_on = cache(format_time), cache(settlement_of)
    names = ("time", "label", "intensity", "spread_bp", "upfront_pct", "coupon_bp", "flags")
    for row in zip(*(batch.rows[name].tolist() for name in names), strict=True):
        time, label_id, intensity, spread_bp, upfront_pct, coupon_bp, flags = row
        label, cash = batch.labels[label_id], {}
        if not isnan(upfront_pct):
            settlement = settlement_on(label, time // DAY)
            accrued_pct = settlement.accrued_pct(coupon_bp)
            cash = {
                "upfront_pct": upfront_pct,
                "accrued_days": settlement.accrued_days,
                "accrued_pct": accrued_pct,
                "cash_pct": upfront_pct - accrued_pct,
                "accrued_amount": notional * accrued_pct / 100,
                "cash_amount": notional * (upfront_pct - accrued_pct) / 100,
                "settlement_date": date_of_day(settlement.day),
            }
        yield {
            "time": time_text(time),
            "entity": label.entity,
            "tenor": label.tenor or label.maturity,
            "seniority": label.seniority,
            "currency": label.currency,
            "intensity": intensity,
            "spread_bp": spread_bp,
            **cash,
            "model": model_name(flags),
            "flags": flag_names(flags),
        }


def _report_fits(book: "CurveBook") -> None:
    from stream_app.events.times import format_time

    if residuals := book.residuals_bp():
        worst, currency, time = residuals[-1]
        notes.print(
            f"Par curves fitted: {len(residuals):,}. RMS residual: median {residuals[len(residuals) // 2][0]:.1f} bp, "
            f"worst {worst:.1f} bp ({currency}, {format_time(time)})"
        )
