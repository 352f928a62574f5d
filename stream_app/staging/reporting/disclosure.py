"""The tables of the accounts (IFRS 7, 35H and 35I). Each instrument is rounded to cents first, so they add up."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, Protocol

from msgspec import Struct
from msgspec.structs import replace

from stream_app.events.stage import AMOUNTS, Stage

CLASSES = ("stage_1", "stage_2", "stage_3", "poci", "unassessed")
EXCHANGE = "exchange differences"
MOVEMENTS = (
    "opening",
    EXCHANGE,
    *(f"transfer to {name.replace('_', ' ')}" for name in CLASSES if name != "poci"),
    "new",
    "derecognised",
    "written off",
    "remeasured",
    "closing",
)


class Totalled(Protocol):
    """The fields of a Stage that `totals` reads."""

    @property
    def kind(self) -> str: ...
    @property
    def currency(self) -> str: ...
    @property
    def stage(self) -> int | None: ...
    @property
    def poci(self) -> bool: ...
    @property
    def watch(self) -> bool: ...
    @property
    def ead(self) -> float: ...
    @property
    def gross(self) -> float | None: ...
    @property
    def ecl(self) -> float | None: ...
    @property
    def annual_interest(self) -> float | None: ...
    @property
    def undrawn(self) -> float | None: ...
    @property
    def ecl_undrawn(self) -> float | None: ...


class Total(Struct):
    currency: str
    stage: str
    instruments: int
    on_watch: int
    without_ecl: int  # Their allowance is unknown, not nil, and `ecl` leaves it out.
    gross: float
    ecl: float
    net: float  # `gross` less the part of `ecl` that is not a provision for undrawn commitments.
    annual_interest: float
    undrawn: float
    ecl_undrawn: float


class FvociTotal(Struct):
    """Assets at FVOCI are carried at `fair_value`. Their allowance does not reduce that, and is part of `reserve`."""

    currency: str
    instruments: int
    without_price: int  # They are in `fair_value` at their amortised cost.
    gross: float
    ecl: float
    amortised_cost: float
    fair_value: float
    reserve: float  # What has gathered in other comprehensive income: fair value less amortised cost.


class ByClass(Struct, kw_only=True):
    """An amount for each of `CLASSES`, and their sum. These fields come after those of a subclass."""

    stage_1: float
    stage_2: float
    stage_3: float
    poci: float
    unassessed: float
    total: float


def by_class(line: Sequence[int]) -> dict[str, float]:
    """The fields of a ByClass, from the cents in each of `CLASSES`."""
    return {name: each / 100 for name, each in zip((*CLASSES, "total"), (*line, sum(line)), strict=True)}


class Movement(ByClass):
    currency: str
    amount: str  # gross or allowance
    movement: str


class _Entry(NamedTuple):
    movement: str
    of: Stage
    column: str
    sign: int


def held(positions: Iterable[Stage]) -> list[Stage]:
    """Those on the book, with their amounts in whole cents."""
    return [in_cents(each) for each in positions if each.kind != "derecognised"]


def in_cents(position: Stage) -> Stage:
    amounts = {
        field: round(100 * amount) / 100 for field in AMOUNTS if (amount := getattr(position, field)) is not None
    }
    amounts["gross"] = gross_cents(position) / 100
    return replace(position, **amounts)


def totals(positions: Iterable[Totalled]) -> list[Total]:
    """By currency and stage, of those on the book. Currencies are never added together. It keeps no position."""
    sums: dict[tuple[str, str], list[int]] = defaultdict(lambda: [0] * 8)
    for each in positions:
        if each.kind != "derecognised":
            line = sums[each.currency, class_of(each)]
            line[0] += 1
            line[1] += each.watch
            line[2] += each.ecl is None
            line[3] += gross_cents(each)
            for place, amount in ((4, each.ecl), (5, each.annual_interest), (6, each.undrawn), (7, each.ecl_undrawn)):
                if amount:
                    line[place] += round(100 * amount)
    rows = []
    for currency in sorted({currency for currency, _ in sums}):
        lines = {name: sums[currency, name] for name in CLASSES if (currency, name) in sums}
        lines["total"] = [sum(column) for column in zip(*lines.values(), strict=True)]
        for name, (count, watched, without_ecl, gross, ecl, interest, undrawn, provision) in lines.items():
            amounts = gross, ecl, gross - ecl + provision, interest, undrawn, provision
            rows.append(Total(currency, name, count, watched, without_ecl, *(amount / 100 for amount in amounts)))
    return rows


def fvoci_totals(positions: Iterable[Stage]) -> list[FvociTotal]:
    groups: dict[str, list[Stage]] = defaultdict(list)
    for each in held(each for each in positions if each.measurement == "fvoci"):
        groups[each.currency].append(each)
    rows = []
    for currency, members in sorted(groups.items()):
        unpriced = [each for each in members if each.fair_value is None]
        (gross, ecl, value), cost = _sums(members, "gross", "ecl", "fair_value"), _amortised_cost(members)
        value += _amortised_cost(unpriced)
        amounts = gross, ecl, cost, value, value - cost
        rows.append(FvociTotal(currency, len(members), len(unpriced), *(amount / 100 for amount in amounts)))
    return rows


def reconcile(
    opening: Iterable[Stage], closing: Iterable[Stage], as_opened: Iterable[Stage] | None = None
) -> list[Movement]:
    """Transfers and disposals are at opening amounts, additions at closing amounts; the rest is remeasurement.

    In a reporting currency, `opening` is at the closing rates and `as_opened` at those of its own day.
    """
    before, after = ({(each.instrument, each.currency): each for each in side} for side in (opening, closing))
    entries = [entry for key in before | after for entry in _entries(before.get(key), after.get(key))]
    for each in before.values() if as_opened is None else as_opened:
        if each.kind != "derecognised":
            entries += [_Entry("opening", each, class_of(each), 1), _Entry(EXCHANGE, each, class_of(each), -1)]
    cells: Counter[tuple[str, str, str, str]] = Counter()
    for movement, of, column, sign in entries:
        cells[of.currency, "gross", movement, column] += sign * gross_cents(of)
        cells[of.currency, "allowance", movement, column] += sign * cents(of.ecl)
    rows = []
    for currency in sorted({key[0] for key in cells}):
        for amount in ("gross", "allowance"):
            for movement in MOVEMENTS:
                line = [cells[currency, amount, movement, column] for column in CLASSES]
                if movement != EXCHANGE or any(line):
                    rows.append(Movement(currency, amount, movement, **by_class(line)))
    return rows


def how_it_left(last: Stage | None) -> str:
    return "written off" if last and has_reason(last, "written-off") else "derecognised"


def has_reason(position: Stage, code: str) -> bool:
    return any(reason.startswith(f"{code}:") for reason in position.reasons)


def _sums(positions: Sequence[Stage], *fields: str) -> list[int]:
    return [sum(cents(getattr(each, field)) for each in positions) for field in fields]


def _amortised_cost(positions: Sequence[Stage]) -> int:
    gross, ecl, provision = _sums(positions, "gross", "ecl", "ecl_undrawn")
    return gross - ecl + provision


def _entries(before: Stage | None, last: Stage | None) -> Iterator[_Entry]:
    old, new = (each if each and each.kind != "derecognised" else None for each in (before, last))
    if old:
        yield _Entry(EXCHANGE, old, class_of(old), 1)
    if new:
        yield _Entry("closing", new, class_of(new), 1)
    if old and new and old.poci == new.poci:
        if class_of(old) != class_of(new):
            transfer = f"transfer to {class_of(new).replace('_', ' ')}"
            yield _Entry(transfer, old, class_of(old), -1)
            yield _Entry(transfer, old, class_of(new), 1)
        yield _Entry("remeasured", old, class_of(new), -1)
        yield _Entry("remeasured", new, class_of(new), 1)
        return
    if old:
        yield _Entry(how_it_left(last), old, class_of(old), -1)
    if new:
        yield _Entry("new", new, class_of(new), 1)


def class_of(position: Totalled) -> str:
    return "poci" if position.poci else f"stage_{position.stage}" if position.stage else "unassessed"


def gross_cents(position: Totalled) -> int:
    return cents(position.ead if position.gross is None else position.gross)


def cents(amount: float | None) -> int:
    return round(100 * (amount or 0.0))
