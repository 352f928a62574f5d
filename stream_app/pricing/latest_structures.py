"""Each name's term structure at the end of a history of quotes."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np
from msgspec import Struct, structs

from stream_app.events.batch import QuoteBatch
from stream_app.events.fields import Model
from stream_app.events.labels import Series
from stream_app.events.times import day_of, format_time
from stream_app.pricing.pricer import Pricer
from stream_app.pricing.term_structure import MAX_TENOR_AGE, TenorQuote, life


class TenorRow(Struct, kw_only=True):
    """A tenor's quote, and the segment of the curve that ends at its maturity, unless the tenor is left out."""

    time: str  # Of the name's last quote.
    entity: str
    seniority: str
    currency: str
    pd_source: str
    tenor: str
    spread_bp: float
    years: float | None = None
    intensity: float | None = None
    survival: float | None = None
    pd: float | None = None
    model: Model
    flags: tuple[str, ...]


def latest_structures(pricer: Pricer, batches: Iterable[QuoteBatch], until: int | None) -> Iterator[TenorRow]:
    """By name and maturity. `batches` are priced and in time order; quotes after `until` are passed over."""
    for name, tenors in sorted(_last_quotes(batches, until).items()):
        time = max(quoted for quoted, _ in tenors.values())
        fresh = [quote for quoted, quote in tenors.values() if time - quoted <= MAX_TENOR_AGE]
        points, flags = pricer.term_structure(time, name.currency, fresh, name.pd_source)
        model, basis_flags = pricer.model_at(time, name.currency, name.pd_source)
        ends = {tenor: life(tenor, day_of(time), model == "isda")[1] for tenor in tenors}
        segments = {point.years: structs.asdict(point) for point in points}
        for tenor in sorted(tenors, key=ends.__getitem__):
            _, quote = tenors[tenor]
            own = [flag.partition(":")[0] for flag in flags if flag.endswith(f":{tenor}")]
            own = own if quote in fresh else ["stale"]
            yield TenorRow(
                **name._replace(tenor=tenor)._asdict(),
                **({} if {"stale", "left-out"} & set(own) else segments[ends[tenor]]),
                time=format_time(time),
                spread_bp=quote.spread_bp,
                model=model,
                flags=(*basis_flags, *own),
            )


def _last_quotes(batches: Iterable[QuoteBatch], until: int | None) -> dict[Series, dict[str, tuple[int, TenorQuote]]]:
    """The time and the last quote of each tenor, under the series with its tenor left blank."""
    last: dict[Series, dict[str, tuple[int, TenorQuote]]] = defaultdict(dict)
    for batch in batches:
        rows = batch.rows if until is None else batch.rows[batch.rows["time"] <= until]
        _, from_the_end = np.unique(rows["label"][::-1], return_index=True)
        for row in rows[np.sort(len(rows) - 1 - from_the_end)]:
            label = batch.labels[row["label"]]
            spread_bp, intensity, recovery, coupon_bp = row[
                ["spread_bp", "intensity", "recovery", "coupon_bp"]
            ].tolist()
            quote = TenorQuote(label.series.tenor, spread_bp, intensity, recovery, label.convention, coupon_bp)
            last[label.series._replace(tenor="")][quote.tenor] = int(row["time"]), quote
    return last
