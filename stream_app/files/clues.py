"""Columns whose titles are not known. A field gets one only if its values and the words of its title both fit."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from stream_app.files.cells.date_text import read_date
from stream_app.files.cells.shapes import Shape, filled
from stream_app.files.formats.table import Body, TableRow
from stream_app.files.vocabulary import NOT_TODAY, DeclaredTitle, title_key, words_in

_ROWS_COMPARED = 100_000


class _Clue(NamedTuple):
    """The title needs one of `words`, if there are any, and none of `never`. `only` limits its other words."""

    shapes: tuple[Shape, ...]
    words: str = ""
    never: Collection[str] = ()
    only: str = ""

    def allows(self, words: set[str]) -> bool:
        named = not self.words or words.intersection(self.words.split())
        foreign = words.intersection(self.never) or (self.only and words - {*self.words.split(), *self.only.split()})
        return bool(named) and not foreign


_OTHER_GRADES = ("short", "st", "previous", "prev", "prior", "pre", "old", "last", "implied", "predicted", "local")
_CLUES = {
    "time": [_Clue(("date",), never=(*NOT_TODAY, "to", "until", "end", "next", "creating", "created", "previous"))],
    "entity": [
        _Clue(
            ("text", "grade"),
            "name entity issuer obligor borrower counterparty customer client company firm ticker area country economy",
            only="raw legal full short long ref reference underlying underlier asset bbg cds id code",
        ),
        _Clue(("number",), "entity issuer obligor borrower counterparty customer client company firm", only="id no"),
    ],
    "instrument": [_Clue(("text", "number"), "id ref no number code", only="loan deal facility contract account")],
    "recognised": [
        _Clue(("date",), "origination originated recognition purchase purchased acquired booking disbursement"),
        _Clue(
            ("date",), "issue issued funding funded disbursal start inception opened accrual dated", ("last", "next")
        ),
    ],
    "maturity": [_Clue(("date",), "maturity matures expiry expiration")],
    "principal": [
        _Clue(("number",), "principal notional nominal par face", ("paid", "payment", "repaid", "current", "pct")),
        _Clue(("number",), "outstanding balance", ("interest", "paid", "average")),
    ],
    "coupon_pct": [_Clue(("number",), "rate coupon", only="annual note interest int loan fixed contract current pct")],
    "tenor": [_Clue(("tenor",))],
    "currency": [_Clue(("currency",))],
    "seniority": [_Clue(("seniority",))],
    "agency": [_Clue(("agency",), never=("url", "link")), _Clue(("text",), "agency rater")],
    "rating": [_Clue(("grade",), "rating grade rtg", _OTHER_GRADES)],
}


def with_clues(
    columns: dict[str, int], fields: Iterable[str], titles: TableRow, body: Body, skip: Collection[int] = ()
) -> dict[str, int]:
    """`columns`, and a column for each other of `fields` to which exactly one fits."""
    found = dict(columns)
    # Beside a company's name, its country is not the name.
    country = titles.cell(found["entity"]) if "entity" in found else ""
    by_country = title_key(country)[0] == "country" and not isinstance(country, DeclaredTitle)
    open_fields = [field for field in fields if field in _CLUES and (field not in found or field == "entity")]
    free = {
        j: set(words_in(title))
        for j, title in enumerate(titles.cells[: body.width])
        if title and j not in (*skip, *columns.values()) and not isinstance(title, DeclaredTitle)
    }
    for field in open_fields:
        if field in found and not by_country:
            continue
        for clue in _CLUES[field]:
            fitting = [
                j for j, words in free.items() if clue.allows(words) and _shape_under(words, body, j) in clue.shapes
            ]
            if field == "entity":
                fitting = [j for j in fitting if not (by_country and free[j] & {"country", "area"})]
                fitting = [j for j in fitting if "name" in free[j]] or fitting
            if len(fitting) == 1:
                found[field] = fitting[0]
                del free[fitting[0]]
                break
    return found


def _shape_under(words: set[str], body: Body, column: int) -> Shape:
    """Numbers such as 20240315 and 45366 are dates if the title says so."""
    dated = words & {"date", "dt"} and body.shape(column) == "number"
    return "date" if dated and all(map(read_date, filled(body.head.column(column)))) else body.shape(column)


def likeliest(field: str, titles: TableRow, body: Body, columns: Sequence[int]) -> int | None:
    """A column to suggest for the field: the last whose title has a word of it, else the only one whose values fit."""
    clues = _CLUES.get(field, [_Clue(("number",), " ".join(words_in(field)[:1]))])
    words = {word for clue in clues for word in clue.words.split()}
    fitting = [j for j in columns if any(body.shape(j) in clue.shapes for clue in clues)]
    fitting = [j for j in fitting if field != "entity" or body.shape(j) != "number"]
    worded = [j for j in columns if words.intersection(words_in(titles.cell(j)))]
    found = [j for j in worded if j in fitting] or worded or (fitting if len(fitting) == 1 else [])
    return found[-1] if found else None


def distinguishing_column(body: Body, keys: Sequence[int], candidates: Sequence[int]) -> tuple[int, float] | None:
    """The candidate that tells apart rows with equal `keys`, and the share of the rows that repeat an earlier key.

    Of several that do, it is the one with the fewest values, since a serial number tells any rows apart.
    """
    firsts: dict[tuple[str, ...], tuple[str, ...]] = {}
    differs: Counter[int] = Counter()
    values: list[set[str]] = [set() for _ in candidates]
    rows = 0
    for chunk in body.table.chunks(body.start, body.width, reporting=False) if candidates else ():
        columns = list(map(chunk.column, candidates))
        for seen, column in zip(values, columns, strict=True):
            seen.update(column)
        for key, cells in zip(zip(*map(chunk.column, keys), strict=True), zip(*columns, strict=True), strict=True):
            if all(key[:1]) and (first := firsts.setdefault(key, cells)) is not cells:
                differs.update(i for i, cell in enumerate(cells) if cell != first[i])
        if (rows := rows + len(chunk.numbers)) >= _ROWS_COMPARED:
            break
    most = max(differs.values(), default=0)
    distinguishing = [i for i, count in differs.items() if count >= most / 2]
    return (candidates[min(distinguishing, key=lambda i: len(values[i]))], most / rows) if distinguishing else None
