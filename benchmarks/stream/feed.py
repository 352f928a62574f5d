"""The benchmark's market: many names, one JSON quote a record, each with a time and a spread of its own."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stream_app.events.codec import encode
from stream_app.events.curve import Curve, CurvePoint
from stream_app.sandbox.paths import log_moves

HISTORY_DAYS = 12  # The adaptive detector needs 10.
GROUPS = 20
TRADING_DAY_S = 9 * 3_600

_MOST_DAYS = 80
_OPENINGS = np.busday_offset("2024-01-02", np.arange(_MOST_DAYS)) + np.timedelta64(8 * 3_600_000_000, "us")
_RATES_PCT = {"6M": 5.2, "1Y": 4.8, "2Y": 4.3, "3Y": 4.1, "5Y": 3.9, "7Y": 3.95, "10Y": 3.95, "30Y": 4.1}
_POINTS = [CurvePoint(tenor=tenor, rate_pct=rate) for tenor, rate in _RATES_PCT.items()]
CURVES = [
    encode(Curve(time=f"{day}T00:00:00Z", currency="USD", kind="par", points=_POINTS))
    for day in _OPENINGS.astype("datetime64[D]")
]


class Ticks(NamedTuple):
    times: np.ndarray  # datetime64[us]
    names: np.ndarray
    spreads_bp: np.ndarray


class Feed:
    """Goes forward only: `next_day`, then any number of `ticks`."""

    def __init__(self, names: int) -> None:
        self.rng = np.random.default_rng(9)
        self.entities = [f"Name {n:05}" for n in range(names)]
        self.groups = [f"sector-{n % GROUPS:02}" for n in range(names)]
        calm_bp = self.rng.lognormal(np.log(120), 0.5, names)
        self._levels_bp = calm_bp * np.exp(log_moves(self.rng, self.groups, _MOST_DAYS))
        self._day = -1
        self._clock = _OPENINGS[0]

    @property
    def last_close_s(self) -> int:
        """The close of the day before the present one, in seconds since 1970."""
        return int(_OPENINGS[self._day - 1].astype("datetime64[D]").astype(int)) * 86_400 + 86_399

    def next_day(self) -> None:
        self._day += 1
        self._clock = _OPENINGS[self._day]

    def shift(self, names: np.ndarray, factor: float) -> None:
        """Multiplies these names' spreads from now on."""
        self._levels_bp[self._day :, names] *= factor

    def rounds(self, quotes: int) -> np.ndarray:
        """Names for this many quotes: all of them in one shuffled order, over and over."""
        return np.resize(self.rng.permutation(len(self.entities)), quotes)

    def ticks(self, names: np.ndarray, seconds: float) -> Ticks:
        """A quote for each of `names`, evenly over the next `seconds` of market time."""
        start, self._clock = self._clock, self._clock + np.timedelta64(round(1e6 * seconds), "us")
        times = start + (np.arange(len(names)) * (1e6 * seconds / len(names))).astype("timedelta64[us]")
        return Ticks(times, names, self._levels_bp[self._day, names] * self.rng.lognormal(0, 0.005, len(names)))

    def whole_day(self, quotes: int) -> Ticks:
        self.next_day()
        return self.ticks(self.rounds(quotes), TRADING_DAY_S)

    def history(self) -> Iterator[Ticks]:
        return (self.whole_day(len(self.entities)) for _ in range(HISTORY_DAYS))

    def instruments(self, count: int) -> Iterator[dict]:
        """Loans to the names in turn, all made on the last day of the history."""
        for n in range(count):
            yield {
                "instrument": f"loan-{n:07}",
                "entity": self.entities[n % len(self.entities)],
                "recognised": str(_OPENINGS[HISTORY_DAYS - 1].astype("datetime64[D]")),
                "maturity": f"{2026 + n % 9}-{1 + n % 12:02}-{1 + n % 28:02}",
                "principal": 1e5 * (1 + n % 50),
                "coupon_pct": 3 + n % 40 / 10,
                "repayment": ("bullet", "linear", "annuity")[n % 3],
            }

    def records(self, ticks: Ticks) -> Iterator[tuple[str, str]]:
        """Keys and values. As a vendor's would, each quote has fields that we do not know: here four, one nested."""
        for n, (time, entity, group, spread) in enumerate(self._rows(ticks)):
            yield (
                entity,
                f'{{"time":"{time}Z","entity":"{entity}","group":"{group}","tenor":"5Y","spread_bp":{spread:.2f},'
                f'"firm":true,"dealers":7,"quote_id":"Q{n}","venue":{{"mic":"XOFF"}}}}',
            )

    def csv_lines(self, ticks: Ticks) -> Iterator[str]:
        """Under the header time,entity,group,tenor,spread_bp."""
        return (f"{time}Z,{entity},{group},5Y,{spread:.2f}\n" for time, entity, group, spread in self._rows(ticks))

    def _rows(self, ticks: Ticks) -> Iterator[tuple[str, str, str, float]]:
        for start in range(0, len(ticks.names), 50_000):
            times, names, spreads = (column[start : start + 50_000] for column in ticks)
            entities, groups = (map(texts.__getitem__, names.tolist()) for texts in (self.entities, self.groups))
            yield from zip(np.datetime_as_string(times).tolist(), entities, groups, spreads.tolist(), strict=True)
