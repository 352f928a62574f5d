"""`cds-alarm imply`."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stream_app.cli.inputs import priced_quotes, reads_files
from stream_app.cli.options import Config, Curves, Model
from stream_app.cli.output import notes, print_results

if TYPE_CHECKING:
    from stream_app.events.batch import QuoteBatch
    from stream_app.files.reader import Reader
    from stream_app.pricing.curve_book import CurveBook

COLUMNS = ("time", "entity", "tenor", "spread_bp", "upfront_pct", "intensity", "model", "flags")


@reads_files
def imply(
    reader: "Reader",
    quotes: Annotated[list[Path], typer.Argument(metavar="QUOTES...", help="Files of spreads or upfronts.")],
    curves: Curves = None,
    model: Model = None,
    config: Config = None,
) -> None:
    """Print each quote's default intensity, its spread and, where it has a coupon, its upfront.

    The upfront is clean, in percent of the notional, and positive when the protection buyer pays it. Quotes come out
    in time order, and in the files' order where times are equal.

    ```
    cds-alarm imply quotes.csv --curves treasury.csv
    ```
    """
    from stream_app.settings import load_settings

    pricer, batches = priced_quotes(reader, quotes, curves, load_settings(config, {"pricing.model": model}))
    print_results((result for batch in batches for result in _results(batch)), COLUMNS)
    _report_fits(pricer.curves)


def _results(batch: "QuoteBatch") -> Iterator[dict[str, object]]:
    from functools import cache
    from math import isnan

    from stream_app.events.times import format_time
    from stream_app.pricing.pricer import flag_names, model_name

    time_text = cache(format_time)
    columns = (
        batch.rows[name].tolist() for name in ("time", "label", "intensity", "spread_bp", "upfront_pct", "flags")
    )
    for time, label_id, intensity, spread_bp, upfront_pct, flags in zip(*columns, strict=True):
        label = batch.labels[label_id]
        yield {
            "time": time_text(time),
            "entity": label.entity,
            "tenor": label.tenor or label.maturity,
            "seniority": label.seniority,
            "currency": label.currency,
            "intensity": intensity,
            "spread_bp": spread_bp,
            **({} if isnan(upfront_pct) else {"upfront_pct": upfront_pct}),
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
