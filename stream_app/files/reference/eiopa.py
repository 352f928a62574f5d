"""EIOPA's risk-free term structures: a column for each country, and a row for each year of maturity."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

from stream_app.events.curve import Curve, CurvePoint
from stream_app.files.cells.number_text import NumberColumns, rough_number
from stream_app.files.cells.units import RATE, Scale
from stream_app.files.formats.table import Body, Table, TableRow
from stream_app.files.options import ReadOptions
from stream_app.files.vocabulary import word_key

MAX_YEARS = 50  # No contract is longer, and the far points are extrapolated.
_CODE = re.compile(r"([A-Z]{2,3})_(\d\d?)_(\d\d?)_(\d{4})_[A-Z]{3}_LLP_.*")
# Members of the euro repeat its curve, and Liechtenstein repeats Switzerland's.
_CURRENCIES = dict(
    pair.split(":")
    for pair in "EUR:EUR AU:AUD BR:BRL CA:CAD CH:CHF CL:CLP CN:CNY CO:COP CZ:CZK DK:DKK GB:GBP HK:HKD HU:HUF IN:INR "  # noqa: SIM905
    "IS:ISK JP:JPY KR:KRW MX:MXN MY:MYR NO:NOK NZ:NZD PL:PLN RO:RON RU:RUB SE:SEK SG:SGD TH:THB TR:TRY TW:TWD UK:GBP "
    "US:USD ZA:ZAR".split()
)


@dataclass(frozen=True, slots=True)
class EiopaLayout:
    body: Body
    titles: TableRow  # The curves' codes, such as EUR_29_02_2024_SWP_LLP_20_EXT_40_UFR_3.30.
    adjusted: bool  # By a volatility adjustment or a shock, and so not risk-free.


def find_eiopa(table: Table, options: ReadOptions, name: str) -> EiopaLayout | None:
    """`name` is the sheet's or the file's."""
    codes = next((row for row in table.head[:20] if any(map(_CODE.fullmatch, row.cells))), None)
    if codes is None:
        return None
    adjustments = (row for row in table.head[:30] if "VA" in row.cells[:2])
    adjusted = re.search("withva|shock|^va$", word_key(name)) or any(
        any(map(rough_number, r.cells)) for r in adjustments
    )
    return EiopaLayout(Body(table, options, table.number_after(codes), len(codes.cells)), codes, bool(adjusted))


def read_eiopa(layout: EiopaLayout) -> Iterator[tuple[int, Curve]]:
    body, place = layout.body, layout.body.place
    codes = {j: code for j, cell in enumerate(layout.titles.cells) if (code := _CODE.fullmatch(cell))}
    years_column = max(min(codes) - 1, 0)
    points: dict[int, list[CurvePoint]] = {j: [] for j, code in codes.items() if code[1] in _CURRENCIES}
    place.left_out["curves of countries that use another's currency"] += len(codes) - len(points)
    scale = Scale(NumberColumns(body, list(points)), RATE, list(points))
    for chunk in body.chunks():
        years = {i: int(n) for i, n in enumerate(map(rough_number, chunk.column(years_column))) if n and n <= MAX_YEARS}
        for j, curve in points.items():
            cells = [cell for i, cell in enumerate(chunk.column(j)) if i in years]
            rates, invalid = scale.read(cells, codes[j][1], None if "%" in "".join(cells) else "decimal", strict=False)
            for k, ((i, year), rate) in enumerate(zip(years.items(), rates.tolist(), strict=True)):
                if k in invalid:
                    place.reject(chunk.numbers[i], "field", invalid[k])
                elif not math.isnan(rate):
                    curve.append(CurvePoint(tenor=f"{year}Y", rate_pct=rate))
    place.note(f"EIOPA's zero rates up to {MAX_YEARS} years, compounded annually")
    for j, curve in points.items():
        area, day, month, of_year = codes[j].groups()
        time, currency = f"{of_year}-{month:0>2}-{day:0>2}", _CURRENCIES[area]
        yield layout.titles.number, Curve(time=time, currency=currency, kind="zero", compounding="annual", points=curve)
