"""Records as bytes, and reading those that were stored under another numpy dtype."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream_app.arrays import Rows

Layout = list[tuple[str, str, tuple[int, ...]]]
"""Each field's name, type and shape."""


def bytes_of(records: Rows) -> NDArray[np.uint8]:
    """The same memory, a row for each record. numpy copies records field by field, which takes ten times as long."""
    return records.view(np.uint8).reshape(len(records), records.itemsize)


def bytes_of_field(dtype: np.dtype[Any], name: str) -> slice:
    """Where the field lies in a record's bytes."""
    assert dtype.fields
    field, offset, *_ = dtype.fields[name]
    return slice(offset, offset + field.itemsize)


def layout_of(dtype: np.dtype[Any], prefix: str = "") -> Layout:
    """The fields of a record within the record are listed one by one, as `paper.sigma`."""
    layout: Layout = []
    for name in dtype.names or ():
        field = dtype[name]
        is_record = field.names is not None
        layout += layout_of(field, f"{prefix}{name}.") if is_record else [(prefix + name, field.base.str, field.shape)]
    return layout


@cache
def flat(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """The same bytes, with the fields of `layout_of`."""
    return np.dtype(layout_of(dtype))


def converted(raw: bytes | memoryview, layout: Layout, dtype: np.dtype[Any]) -> Rows:
    """The records under `dtype`. A field that they lack is zero, and one that it lacks is left out."""
    stored = np.frombuffer(raw, np.dtype(layout))
    records = np.zeros(len(stored), flat(dtype))
    shared = [name for name, *_ in layout if name in (records.dtype.fields or ())]
    records[shared] = stored[shared]
    return records.view(dtype)
