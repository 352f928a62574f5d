"""What the API's functions give: lists that can also become a frame."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import msgspec
import numpy as np

from stream_app.events.batch import QUOTE, QuoteBatch
from stream_app.events.fields import Event
from stream_app.events.time_scan import parse_times
from stream_app.events.times import format_time

if TYPE_CHECKING:
    import pandas as pd

T = TypeVar("T")

_TIMES = ("time", "change_started", "quoted", "entered", "expires", "until")


class RejectedRow(NamedTuple):
    place: str  # The file and the row, or the argument and the position in it.
    reason: str
    detail: str

    def __str__(self) -> str:
        return f"{self.place}: {self.detail}"


class Results(list[T]):
    """A list. `notes` says what reading found and assumed; `rejected` has the first bad rows that were left out."""

    def __init__(self, items: Iterable[T] = (), kind: type[Event] | None = None, notes: Iterable[str] = ()) -> None:
        super().__init__(items)
        self.notes = list(notes)
        self.rejected: list[RejectedRow] = []
        self._kind = kind  # So that a frame without rows has its columns.

    def to_pandas(self) -> "pd.DataFrame":
        """A row for each item, and a column for each field. Times become timestamps in UTC."""
        return _frame([_fields(item) for item in self] or {name: [] for name in _field_names(self._kind)})


class Intensities(Results[float]):
    """Numbers alone, as a list. As a frame, each stands beside the quote that it was implied from."""

    def __init__(self, batches: Sequence[QuoteBatch] = ()) -> None:
        rows = np.concatenate([batch.rows for batch in batches]) if batches else np.empty(0, QUOTE)
        self._rows = rows[rows["origin"].argsort(kind="stable")]
        self._labels = {number: batches[0].labels[number] for number in np.unique(rows["label"]).tolist()}
        super().__init__(self._rows["intensity"].tolist())

    def to_pandas(self) -> "pd.DataFrame":
        series = [self._labels[number].series for number in self._rows["label"].tolist()]
        names = {
            name: [getattr(each, name) for each in series] for name in ("entity", "tenor", "seniority", "currency")
        }
        prices = {name: self._rows[name] for name in ("spread_bp", "upfront_pct", "intensity")}
        return _frame({"time": list(map(format_time, self._rows["time"].tolist())), **names, **prices})


def _field_names(kind: type[Event] | None) -> tuple[str, ...]:
    return kind.__struct_fields__ if kind else ()


def _fields(item: Any) -> Mapping[str, Any]:
    return msgspec.structs.asdict(item) if isinstance(item, msgspec.Struct) else item


def _frame(data: Any) -> "pd.DataFrame":
    try:
        import pandas as pd
    except ImportError:
        raise ImportError("to_pandas needs pandas, which cds-alarm does not install: pip install pandas") from None
    frame = pd.DataFrame(data)
    for name in frame.columns.intersection(_TIMES):
        # NOT_A_TIME is numpy's NaT.
        times = parse_times([text if isinstance(text, str) else "" for text in frame[name]])
        frame[name] = pd.to_datetime(times.view("datetime64[us]"), utc=True)
    return frame
