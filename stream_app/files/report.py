"""What reading has to tell: what was inferred, which rows were rejected, and how far it has come."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from stream_app.errors import CannotRunError
from stream_app.events.batch import Refusal
from stream_app.files.kinds import plural
from stream_app.files.refusal import FileError, Remedy

# A quote's origin holds its place, its row and, where a row has several quotes, its column.
COLUMN_BITS = 16
ROW_BITS = 32
MAX_PLACES = 1 << (63 - ROW_BITS - COLUMN_BITS)
NO_ROW = -1  # For a whole sheet, or member of an archive.


def listed(texts: Iterable[str], most: int = 5) -> str:
    every = [text[:60] for text in texts]
    return ", ".join(every[:most]) + (f" and {len(every) - most:,} more" if len(every) > most else "")


class BadRow(NamedTuple):
    place: str
    row: int
    reason: str
    detail: str

    def __str__(self) -> str:
        return f"{self.place}{'' if self.row == NO_ROW else f', row {self.row}'}: {self.detail}"


class Report:
    """Keeps the first bad rows and counts them all. A subclass can show them, and the progress, as they come."""

    KEPT = 1_000

    def __init__(self) -> None:
        self.places: list[Place] = []
        self.notes: list[str] = []  # On all files together.
        self.tallies: Counter[str] = Counter()  # Quotes of all files, by what the summary is to say of them.
        self.unused_flags: dict[str, None] = {}  # Those that have met no table to which they apply.
        self.bad_rows: list[BadRow] = []
        self.rejected: Counter[str] = Counter()

    def place(self, name: str) -> "Place":
        if len(self.places) >= MAX_PLACES:
            raise CannotRunError(f"over {MAX_PLACES:,} files and sheets: join some of them")
        self.places.append(Place(self, name, len(self.places) << (ROW_BITS + COLUMN_BITS)))
        return self.places[-1]

    def place_named(self, name: str) -> "Place":
        return next((place for place in reversed(self.places) if place.name == name), None) or self.place(name)

    def refuse(self, refusals: Iterable[Refusal]) -> None:
        """Rejects the rows that the quotes' origins point to."""
        for origin, reason, detail in refusals:
            place = self.places[origin >> (ROW_BITS + COLUMN_BITS)]
            row, column = divmod(origin - place.origin, 1 << COLUMN_BITS)
            place.reject(row, reason, f"column {place.columns[column]!r}: {detail}" if place.columns else detail)

    def reject(self, bad_row: BadRow) -> None:
        self.rejected[bad_row.reason] += 1
        if len(self.bad_rows) < self.KEPT:
            self.bad_rows.append(bad_row)

    def warn_of_unused_flags(self) -> None:
        """Call it once all the files have been read."""
        self.notes += [f"WARNING: {flag} applies to none of the tables" for flag in self.unused_flags]

    def summary(self) -> list[str]:
        """What each file gave, and below it what was inferred. Lines that need attention say WARNING."""
        tallies = (f"{what}: {count:,}" for what, count in self.tallies.items())
        return [*(line for place in self.places for line in place.summary()), *self.notes, *tallies]

    def progress(self, task: str, done: int, total: int) -> None:
        """Called as work goes on, and last with `done` equal to `total`."""


@dataclass(slots=True)
class Place:
    """A file, or one sheet of a workbook."""

    report: Report
    name: str
    origin: int
    is_read: bool = False  # Else it was skipped, or not yet recognised.
    columns: list[str] = field(default_factory=list)  # Their titles, where a row holds several quotes.
    notes: dict[str, None] = field(default_factory=dict)  # An ordered set.
    read: Counter[str] = field(default_factory=Counter)  # By kind of event.
    passed_over: Counter[str] = field(default_factory=Counter)  # Events of kinds that were not wanted.
    left_out: Counter[str] = field(default_factory=Counter)  # What is neither an event nor an error.

    def note(self, inference: str) -> None:
        self.notes[inference] = None

    def reject(self, row: int, reason: str, detail: str) -> None:
        self.report.reject(BadRow(self.name, int(row), reason, detail))

    def summary(self) -> list[str]:
        counts = ", ".join(f"{n:,} {noun if n == 1 else plural(noun)}" for noun, n in self.read.items())
        left_out = self.left_out + Counter({plural(noun): n for noun, n in self.passed_over.items()})
        details = [*self.notes, *(f"left out {n:,}: {what}" for what, n in left_out.most_common())]
        if not (counts or details):
            return []
        return [f"{self.name}: {counts or 'nothing read'}", *(f"  {detail}" for detail in details)]

    def error(self, problem: str, *remedies: Remedy) -> FileError:
        """The error to raise if this file or sheet cannot be read."""
        return FileError(self.name, problem, remedies)
