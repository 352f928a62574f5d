"""A stable sort by time for more rows than fit in memory: sorted runs in a temporary file, then a merge."""

from collections.abc import Iterable, Iterator
from tempfile import SpooledTemporaryFile
from typing import IO

import numpy as np

from stream_app.arrays import Rows
from stream_app.errors import CannotRunError

RUN_ROWS = 1 << 18


def in_time_order(parts: Iterable[Rows], run_rows: int = RUN_ROWS) -> Iterator[Rows]:
    """Reads all of `parts` before it gives the first row. Holds a few times `run_rows` rows at most."""
    with SpooledTemporaryFile(max_size=64 * run_rows) as spill:
        runs = [_SortedRun(spill, _sorted(gathered)) for gathered in _gather(parts, run_rows)]
        while runs:
            block = max(run_rows // len(runs), run_rows // 256, 1)
            for run in runs:
                run.fill(block)
            # No row still on disk comes before the earliest end of a block. Ties go to the earlier run.
            time, limiting = min((run.held["time"][-1], i) for i, run in enumerate(runs))
            yield _sorted([run.take(time, inclusive=i <= limiting) for i, run in enumerate(runs)])
            runs = [run for run in runs if len(run.held) or run.unread]


def _gather(parts: Iterable[Rows], run_rows: int) -> Iterator[list[Rows]]:
    gathered, count = [], 0
    for part in parts:
        gathered.append(part)
        count += len(part)
        if count >= run_rows:
            yield gathered
            gathered, count = [], 0
    if count:
        yield gathered


def _sorted(parts: list[Rows]) -> Rows:
    rows = _joined(parts)
    time = rows["time"]
    return rows if (time[1:] >= time[:-1]).all() else rows.take(time.argsort(kind="stable"))


def _joined(parts: list[Rows]) -> Rows:
    # As bytes: numpy copies structured rows field by field, several times slower.
    return np.concatenate([part.view(np.uint8) for part in parts]).view(parts[0].dtype)


class _SortedRun:
    def __init__(self, spill: IO[bytes], rows: Rows) -> None:
        self._spill = spill
        self._position = spill.tell()
        self.unread = len(rows)
        self.held = rows[:0].copy()
        try:
            spill.write(rows.view(np.uint8).data)
            spill.flush()
        except OSError as error:
            raise CannotRunError(f"cannot write a temporary file ({error.strerror}): set TMPDIR") from None

    def fill(self, block: int) -> None:
        count = min(block - len(self.held), self.unread)
        if count > 0:
            self._spill.seek(self._position)
            data = self._spill.read(count * self.held.itemsize)
            self._position += len(data)
            self.unread -= count
            self.held = _joined([self.held, np.frombuffer(data, self.held.dtype)])

    def take(self, time: int, inclusive: bool) -> Rows:
        cut = self.held["time"].searchsorted(time, "right" if inclusive else "left")
        taken, self.held = self.held[:cut], self.held[cut:]
        return taken
