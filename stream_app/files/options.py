"""What a user can say about files that do not say it themselves."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from os.path import basename
from typing import Any, Literal

Unit = Literal["bp", "percent", "decimal"]
DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal["point", "comma"]
FileKind = Literal[
    "quotes", "curves", "ratings", "instruments", "firms", "shares", "entities", "bond-spreads", "bond-yields"
]


@dataclass(frozen=True, slots=True, kw_only=True)
class ReadOptions:
    """`kind` and `columns` overrule what a table seems to hold. The others fill a gap: what a file states wins."""

    kind: str | None = None  # A FileKind.
    columns: Mapping[str, str] | Sequence[tuple[str, str]] = ()  # The field of each title.
    entity: str | None = None
    tenor: str | None = None
    currency: str | None = None
    date: str | None = None  # The day of a table that has no dates.
    dates: DateOrder | None = None
    timezone: str | None = None
    unit: Unit | None = None
    rate_unit: Unit | None = None
    decimal: DecimalMark | None = None
    encoding: str | None = None
    sheets: tuple[str, ...] = ()
    as_of: str | None = None  # The day of a portfolio's balances.
    now: int | None = None  # The clock, in microseconds. Far later quotes are refused.
    by_file: tuple[tuple[str, Mapping[str, Any]], ...] = ()  # Other values for the files that match a pattern.

    def changes_for(self, name: str) -> dict[str, Any]:
        """The values of all the patterns that match the path or its last part. The last pattern wins."""
        names = name, basename(name)  # noqa: PTH119
        matching = (values for pattern, values in self.by_file if any(fnmatchcase(n, pattern) for n in names))
        return {option: value for values in matching for option, value in values.items()}
