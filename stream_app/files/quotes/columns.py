"""Quotes as every reader hands them on."""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
from msgspec.structs import astuple
from numpy.typing import NDArray

from stream_app.arrays import Floats
from stream_app.errors import InvalidEventError
from stream_app.events.batch import PRICE_FIELDS
from stream_app.events.labels import Label
from stream_app.events.quote import Quote
from stream_app.events.time_scan import parse_times
from stream_app.events.times import NOT_A_TIME, parse_time
from stream_app.files.quotes.series_names import SeriesNames
from stream_app.files.report import COLUMN_BITS, Place


class QuoteColumns(NamedTuple):
    """Quotes that have been read but not checked."""

    place: Place
    origins: NDArray[np.int64]
    times: NDArray[np.int64]
    labels: NDArray[np.int32]
    prices: dict[str, Floats]


def columns_of(place: Place, names: SeriesNames, rows: Sequence[int], quotes: list[Quote]) -> QuoteColumns:
    """The quotes as columns. `rows` has each one's row number. One with a bad time or name is rejected at `place`."""
    values, fields = list(chain.from_iterable(map(astuple, quotes))), Quote.__struct_fields__
    columns = {field: values[i :: len(fields)] for i, field in enumerate(fields)}
    times = parse_times(columns["time"])
    spellings = list(zip(*map(columns.__getitem__, Label._fields), strict=True))
    known = list(map(names.labels.ids.get, spellings, [-1] * len(quotes)))
    labels = np.array(known, np.int32)
    good = np.ones(len(quotes), bool)
    for i in ((labels < 0) | (times == NOT_A_TIME)).nonzero()[0].tolist():
        try:
            if times[i] == NOT_A_TIME:
                parse_time(quotes[i].time)
            labels[i] = names.id_of(spellings[i])
        except InvalidEventError as error:
            place.reject(rows[i], error.reason, error.detail)
            good[i] = False
    prices = {
        field: np.array(columns[field], np.float64)[good]
        for field in PRICE_FIELDS
        if columns[field][0] is not None or columns[field].count(None) < len(quotes)
    }
    origins = place.origin + (np.array(rows, np.int64) << COLUMN_BITS)
    return QuoteColumns(place, origins[good], times[good], labels[good], prices)
