"""Quotes as columns: the form in which they are checked, priced and watched."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntFlag
from operator import attrgetter
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from stream_app.arrays import Floats, Rows
from stream_app.errors import InvalidEventError
from stream_app.events.labels import Labels, Spelling, spelling_of
from stream_app.events.quote import Quote
from stream_app.events.time_scan import parse_times
from stream_app.events.times import NOT_A_TIME, SECOND, close_of, day_of, format_time, parse_time

DEFAULT_RECOVERY = 0.4
MOST_AHEAD = 900 * SECOND  # A quote from the future would make the true ones after it late.
MAX_SPREAD_BP = 1_000_000.0
PRICE_FIELDS = ("spread_bp", "bid_bp", "ask_bp", "upfront_pct", "coupon_bp", "recovery")

QUOTE = np.dtype(
    [
        ("origin", "<i8"),  # The Kafka offset or the file's row.
        ("time", "<i8"),
        ("label", "<i4"),
        ("flags", "<i4"),  # PricingFlag
        ("spread_bp", "<f8"),  # The mid of a two-way quote. NaN for an upfront quote until it is priced.
        ("upfront_pct", "<f8"),  # NaN unless quoted, or priced from a coupon.
        ("coupon_bp", "<f8"),  # NaN unless quoted.
        ("recovery", "<f8"),
        ("intensity", "<f8"),  # NaN until priced.
    ]
)
RAW_QUOTE = np.dtype((np.void, QUOTE.itemsize))  # numpy copies these far sooner than records with fields.


class PricingFlag(IntFlag):
    ISDA = 1  # Else the postponed model.
    NO_CURVE = 2
    STALE_CURVE = 4


class Refusal(NamedTuple):
    origin: int
    reason: str
    detail: str


@dataclass(frozen=True, slots=True)
class QuoteBatch:
    labels: Labels
    rows: Rows  # Of dtype QUOTE.

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, which: slice | NDArray[Any]) -> Self:
        return type(self)(self.labels, self.rows[which])


def batch_quotes(
    quotes: Sequence[Quote], labels: Labels, origins: Sequence[int] | None = None, now: int | None = None
) -> tuple[QuoteBatch, list[Refusal]]:
    """The valid quotes as a batch, and why the others were left out."""
    return batch_columns(
        origins=np.arange(len(quotes)) if origins is None else np.asarray(origins, np.int64),
        times=[quote.time for quote in quotes],
        spellings=list(map(spelling_of, quotes)),
        prices={field: np.array(list(map(attrgetter(field), quotes)), np.float64) for field in PRICE_FIELDS},
        labels=labels,
        now=now,
    )


def batch_columns(
    origins: NDArray[np.int64],
    times: Sequence[str] | NDArray[np.int64],
    spellings: Sequence[Spelling] | NDArray[np.int32],
    prices: dict[str, Floats],
    labels: Labels,
    now: int | None = None,
) -> tuple[QuoteBatch, list[Refusal]]:
    """The one place where quotes are checked.

    Times and spellings may come already parsed, as microseconds and label ids. In `prices`, NaN or a missing key
    means not given. With `now`, a quote from the future is refused, unless it is dated today.
    """
    refused: dict[int, tuple[str, str]] = {}
    rows = np.zeros(len(origins), QUOTE)
    rows["origin"] = origins
    rows["time"] = time = times if isinstance(times, np.ndarray) else _parse_times(times, refused)
    rows["label"] = spellings if isinstance(spellings, np.ndarray) else _label_ids(spellings, labels, refused)
    absent = np.full(len(rows), np.nan)
    spread, bid, ask, upfront, coupon, recovery = (prices.get(field, absent) for field in PRICE_FIELDS)
    with np.errstate(all="ignore"):
        rows["spread_bp"] = mid = np.where(np.isnan(spread), (bid + ask) / 2, spread)
    by_upfront = np.isnan(mid)
    rows["upfront_pct"] = np.where(by_upfront, upfront, np.nan)
    rows["coupon_bp"] = coupon
    rows["recovery"] = np.where(np.isnan(recovery), DEFAULT_RECOVERY, recovery)
    rows["intensity"] = np.nan

    def refuse(wrong: NDArray[np.bool_], reason: str, detail: str, *columns: NDArray[Any]) -> None:
        for i in wrong.nonzero()[0].tolist():
            refused.setdefault(i, (reason, detail.format(*(column[i] for column in columns))))

    refuse(time < 0, "time", "the time is before 1970")
    if now is not None:
        latest = now + MOST_AHEAD
        for i in ((time > latest) & (time != close_of(day_of(latest)))).nonzero()[0].tolist():
            refused.setdefault(i, ("future", f"time {format_time(time[i])} is over 15 minutes ahead of the clock"))
    refuse(bid > ask, "crossed", "bid_bp {:g} is above ask_bp {:g}", bid, ask)
    refuse(bid <= 0, "price", "bid_bp {:g} is not positive", bid)
    refuse(mid <= 0, "price", "the spread, {:g} bp, is not positive", mid)
    refuse(mid > MAX_SPREAD_BP, "price", f"the spread, {{:g}} bp, is above the limit of {MAX_SPREAD_BP:,.0f}", mid)
    refuse((coupon < 0) | (coupon > MAX_SPREAD_BP), "price", "coupon_bp {:g} is out of range", coupon)
    refuse(
        by_upfront & ~(np.isfinite(upfront) & np.isfinite(coupon)),
        "field",
        "a quote needs spread_bp, or bid_bp and ask_bp, or upfront_pct and coupon_bp",
    )
    refuse((recovery < 0) | (recovery >= 1), "recovery", "recovery {:g} is not a fraction below 1", recovery)
    if refused:
        rows = np.delete(rows, list(refused))
    return QuoteBatch(labels, rows), [Refusal(int(origins[i]), *why) for i, why in sorted(refused.items())]


def _parse_times(texts: Sequence[str], refused: dict[int, tuple[str, str]]) -> NDArray[np.int64]:
    times = parse_times(texts)
    for i in (times == NOT_A_TIME).nonzero()[0].tolist():
        try:
            parse_time(texts[i])
        except InvalidEventError as error:
            refused[i] = (error.reason, error.detail)
    return times


def _label_ids(spellings: Sequence[Spelling], labels: Labels, refused: dict[int, tuple[str, str]]) -> list[int]:
    try:
        return list(map(labels.ids.__getitem__, spellings))
    except KeyError:
        ids = [-1] * len(spellings)
    for i, spelling in enumerate(spellings):
        try:
            ids[i] = labels.id_of(spelling)
        except InvalidEventError as error:
            refused.setdefault(i, (error.reason, error.detail))
    return ids
