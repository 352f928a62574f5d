"""What became of each source's quotes. The counters are a table with a row per source and these columns."""

import numpy as np
from numpy.typing import NDArray

from stream_app.compiled import inner

Counters = NDArray[np.int64]

DROP_REASONS = ("late", "duplicate", "surplus", "outlier", "stuck", "wild", "ahead", "retired")
TOO_LATE, DUPLICATE, SURPLUS, OUTLIER, STUCK, WILD, AHEAD, RETIRED = range(len(DROP_REASONS))

# NEWEST is the time of the newest accepted quote. UNUSED rises with each dropped quote and falls with each accepted
# one, so it is high while most are dropped. FAULTY does the same, but leaves out the quotes that are mere repeats.
ACCEPTED, NEWEST, UNUSED, FAULTY, COLUMNS = range(len(DROP_REASONS), len(DROP_REASONS) + 5)


@inner
def count_accepted(counters: Counters, source: int, time: int) -> None:
    counters[source, ACCEPTED] += 1
    counters[source, NEWEST] = max(counters[source, NEWEST], time)
    counters[source, UNUSED] = max(counters[source, UNUSED] - 1, 0)
    counters[source, FAULTY] = max(counters[source, FAULTY] - 1, 0)


@inner
def count_dropped(counters: Counters, source: int, reason: int, quotes: int) -> None:
    counters[source, reason] += quotes
    if reason != RETIRED:
        counters[source, UNUSED] += quotes
        if reason != DUPLICATE and reason != SURPLUS:
            counters[source, FAULTY] += quotes
