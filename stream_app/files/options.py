"""What a user can say about files that do not say it themselves."""

from dataclasses import dataclass
from typing import Literal

Unit = Literal["bp", "percent", "decimal"]
DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal["point", "comma"]


@dataclass(frozen=True, slots=True, kw_only=True)
class ReadOptions:
    """Each fills a gap: what a file states wins. `now` is the clock, in microseconds; far later quotes are refused."""

    entity: str | None = None
    tenor: str | None = None
    currency: str | None = None
    dates: DateOrder | None = None
    timezone: str | None = None
    unit: Unit | None = None
    rate_unit: Unit | None = None
    decimal: DecimalMark | None = None
    encoding: str | None = None
    sheets: tuple[str, ...] = ()
    as_of: str | None = None  # The day of a portfolio's balances.
    now: int | None = None
