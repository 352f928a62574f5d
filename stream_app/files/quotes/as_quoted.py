"""Checked quotes back into events. A batch keeps only the mid; an event keeps the prices as they were quoted."""

import math
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

from stream_app.arrays import Rows
from stream_app.events.batch import PRICE_FIELDS
from stream_app.events.labels import Label, Labels
from stream_app.events.quote import Quote
from stream_app.files.cells.dates import time_text
from stream_app.files.quotes.columns import QuoteColumns

_AS_QUOTED = np.dtype([("time", "<i8"), ("label", "<i8"), *((field, "<f8") for field in PRICE_FIELDS)])
_DEFAULTS = {"convention": "conventional", "pd_source": "cds"}


def as_quoted(columns: QuoteColumns, checked: Rows) -> Rows:
    """The rows that passed the checks, with the prices that `columns` gave for them."""
    kept = np.isin(columns.origins, checked["origin"]) if len(checked) < len(columns.origins) else slice(None)
    rows = np.zeros(len(checked), _AS_QUOTED)
    rows["time"], rows["label"] = checked["time"], checked["label"]
    for field in PRICE_FIELDS:
        rows[field] = columns.prices[field][kept] if field in columns.prices else np.nan
    return rows


def quote_events(labels: Labels, rows: Rows) -> Iterator[Quote]:
    texts, times = cache(lambda label_id: _stated(labels[label_id])), cache(time_text)
    for first in range(0, len(rows), 4_096):
        for time, label_id, *prices in rows[first : first + 4_096].tolist():
            given = {field: price for field, price in zip(PRICE_FIELDS, prices, strict=True) if not math.isnan(price)}
            yield Quote(time=times(time), **texts(label_id), **given)


def _stated(label: Label) -> dict[str, Any]:
    return {field: text for field, text in label._asdict().items() if text and text != _DEFAULTS.get(field)}
