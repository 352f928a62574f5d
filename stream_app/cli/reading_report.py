"""The reader's report on standard error: bad rows as they come, the progress, and a summary at the end."""

import re
import sys
import time
from dataclasses import dataclass
from typing import TYPE_CHECKING

from stream_app.cli.output import cell_text, notes
from stream_app.files.report import BadRow, Report

if TYPE_CHECKING:
    from rich.progress import Progress

ALIKE_SHOWN = 5
BAD_ROWS_ON_A_TERMINAL = 20
PROGRESS_LINE_EVERY_S = 15  # In a log, where a bar cannot be drawn.
_VALUE = re.compile(r"'[^']*'|\"[^\"]*\"|-?\d[\d.,:TZ-]*")


@dataclass(slots=True)
class _Alike:
    """The bad rows of one place whose messages differ only in their values."""

    first: BadRow
    count: int = 0
    last_row: int = 0

    def __str__(self) -> str:
        rows = f"{self.count:,} rows from {self.first.row} to {self.last_row}"
        return f"{self.first.place}: {rows} are rejected as the first is: {self.first.detail}"


class ConsoleReport(Report):
    def __init__(self, list_rejected: bool = False) -> None:
        super().__init__()
        self._list_rejected = list_rejected
        self._alike: dict[tuple[str, str], _Alike] = {}
        self._shown = 0
        self._summarised: set[str] = set()
        self._bar: Progress | None = None
        self._quiet_since: dict[str, float] = {}  # By task: when it began, or last had a line of progress.

    def reject(self, bad_row: BadRow) -> None:
        super().reject(bad_row)
        alike = self._alike.setdefault((bad_row.place, _VALUE.sub("", bad_row.detail)), _Alike(bad_row))
        alike.count, alike.last_row = alike.count + 1, bad_row.row
        if alike.count > ALIKE_SHOWN and not self._list_rejected:
            return
        self._shown += 1
        if not notes.is_terminal:
            print(cell_text(str(bad_row)), file=sys.stderr)
        elif self._shown <= BAD_ROWS_ON_A_TERMINAL or self._list_rejected:
            notes.print(cell_text(str(bad_row)))

    def progress(self, task: str, done: int, total: int) -> None:
        if done >= total:
            self._remove_bar()
        elif notes.is_terminal:
            if self._bar is None:
                from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

                title = TextColumn("{task.description}", markup=False)
                columns = title, BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
                self._bar = Progress(*columns, console=notes, transient=True, redirect_stdout=False)
                self._bar.add_task("")
                self._bar.start()
            self._bar.update(self._bar.task_ids[0], description=cell_text(task), completed=done, total=total)
        elif (now := time.monotonic()) >= self._quiet_since.setdefault(task, now) + PROGRESS_LINE_EVERY_S:
            self._quiet_since[task] = now
            print(f"{cell_text(task)}: {done / total:.0%}", file=sys.stderr)

    def summarise(self) -> None:
        """A second call prints only the lines that are new."""
        self._remove_bar()
        many = [alike for alike in self._alike.values() if alike.count > ALIKE_SHOWN and not self._list_rejected]
        lines = [*map(str, many), *self.summary()]
        if count := self.rejected.total():
            reasons = ", ".join(f"{n:,} {reason}" for reason, n in self.rejected.most_common())
            hidden = many or (notes.is_terminal and count > BAD_ROWS_ON_A_TERMINAL and not self._list_rejected)
            lines.append(f"{count:,} rejected ({reasons}){'; --list-rejected prints them all' if hidden else ''}")
        for line in lines:
            if line not in self._summarised:
                notes.print(cell_text(line))
        self._summarised.update(lines)

    def _remove_bar(self) -> None:
        if self._bar is not None:
            self._bar.stop()
            self._bar = None
