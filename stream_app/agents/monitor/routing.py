"""Priced quotes in, a message for each inbox partition that owns some of them out. It does no I/O."""

from collections.abc import Iterator, Sequence

import numpy as np
from msgspec.structs import replace

from stream_app.agents.inbox import QuoteRun, Quotes
from stream_app.agents.monitor.directory import Directory
from stream_app.agents.runtime.stored import pack
from stream_app.arrays import Integers, Rows
from stream_app.kafka.outbox import MAX_VALUE_BYTES

_ROWS_PER_MESSAGE = 8_000


def route(directory: Directory, quotes: Quotes, rows: Rows, before: Sequence[int]) -> Iterator[tuple[int, bytes]]:
    """Gives partitions with their messages, in the order in which to send them.

    `quotes` describes all of `rows`, but does not hold them. `before` is how far each run's source had come till now.
    """
    owners = directory.owner(directory.labels, rows["label"])
    ends = np.cumsum([run.count for run in quotes.runs])
    is_new_day = any(run.reached > was for run, was in zip(quotes.runs, before, strict=True))
    earlier = [replace(run, reached=was) for run, was in zip(quotes.runs, before, strict=True)]
    for partition in range(directory.partitions):
        owned = (owners == partition).nonzero()[0]
        parts = [owned] if len(owned) or is_new_day else []  # Every partition must hear of a new day.
        while parts:
            if len(which := parts.pop()) <= _ROWS_PER_MESSAGE:
                labels, packed = directory.pack(rows, which)
                edges = [0, *which.searchsorted(ends).tolist()]
                runs = earlier if parts else quotes.runs  # Only the last part may say how far the sources have got.
                own = [_part_of(run, rows, which[edges[n] : edges[n + 1]]) for n, run in enumerate(runs)]
                if len(message := pack(replace(quotes, runs=own, labels=labels, rows=packed))) <= MAX_VALUE_BYTES:
                    yield partition, message
                    continue
            parts += reversed(np.array_split(which, 2))


def _part_of(run: QuoteRun, rows: Rows, which: Integers) -> QuoteRun:
    lone = np.intersect1d(run.lone, rows["origin"][which]).tolist() if run.lone else []
    return QuoteRun(run.source, run.reached, len(which), lone)
