"""A seeded market of invented names, as the events that its feeds would send."""

from collections.abc import Iterator, Sequence
from datetime import date

import numpy as np

from stream_app.events.credit_event import CreditEvent
from stream_app.events.curve import Curve, CurvePoint
from stream_app.events.fields import Event, tenor_months
from stream_app.events.firm import Firm
from stream_app.events.quote import Quote
from stream_app.sandbox.names import LISTED_WITHOUT_CDS, NAMES, SimulatedName
from stream_app.sandbox.paths import SILENT_DAYS, ScriptedMove, log_moves, script, wander

TICK_HOURS = (8, 10, 12, 14, 16)

_PAR_RATES_PCT = {
    "3M": 3.6,
    "6M": 3.6,
    "1Y": 3.65,
    "2Y": 3.7,
    "3Y": 3.75,
    "5Y": 3.9,
    "7Y": 4.0,
    "10Y": 4.15,
    "30Y": 4.4,
}
_RATE_SHIFT_PCT = {"USD": 0.0, "EUR": -1.4}
_GRADES = ("AA", "AA-", "A+", "A", "A-", "BBB+", "BBB", "BBB-", "BB+", "BB", "BB-", "B+", "B", "B-")
_GRADE_LIMITS_BP = (40, 48, 58, 70, 85, 105, 135, 175, 230, 310, 420, 570, 770)
_DOWNGRADE_AFTER_DAYS, _UPGRADE_AFTER_DAYS = 60, 220  # The agency is late, as agencies are.


def grade_at(spread_bp: float) -> str:
    return _GRADES[np.searchsorted(_GRADE_LIMITS_BP, spread_bp)]


class SimulatedMarket:
    """`days` weekdays up to `last_date`. Days are indexes into `dates`.

    Episodes begin around day `calm_days`, but for the `early` ones.
    """

    def __init__(
        self,
        last_date: date,
        days: int,
        calm_days: int,
        names: Sequence[SimulatedName] = NAMES,
        seed: int = 1,
        early: Sequence[ScriptedMove] = (),
    ) -> None:
        rng = np.random.default_rng(seed)
        self._seed = seed
        self.names = names
        self.dates: list[date] = np.busday_offset([last_date], np.arange(1 - days, 1), "backward").tolist()
        self.episodes = [*script(rng, len(names), calm_days, days), *early]
        moves = log_moves(rng, [name.group for name in names], days, self.episodes)
        self.closes_bp = np.array([name.spread_bp for name in names]) * np.exp(moves)
        self._rate_moves_pct = wander(rng, days, 1, 0.03, half_life_days=250)[:, 0]
        self._equity_falls = wander(rng, days, 1, 0.003)[:, 0] + 0.3 * ScriptedMove("slide", calm_days + 12).rise(days)

    def closing_events(self, day: int) -> list[Event]:
        """A day of history: one quote a series, dated with the bare date."""
        time = self.dates[day].isoformat()
        quotes = [quote for n in self._quoted(day) for quote in self._quotes(n, time, self.closes_bp[day, n], True)]
        return [*self.curves(day), *self.rating_actions(day), *quotes, self._firm(day, time)]

    def ticks(self, day: int) -> Iterator[list[Event]]:
        """A live day: a round of events for each of TICK_HOURS, on the way from the last close to this one."""
        progress = np.linspace(0, 1, len(TICK_HOURS) + 1)[1:, None]
        noise = np.random.default_rng([self._seed, day]).normal(0, 0.006, (len(TICK_HOURS), len(self.names)))
        spreads = self.closes_bp[max(day - 1, 0)] ** (1 - progress) * self.closes_bp[day] ** progress
        spreads *= np.exp(noise * np.sqrt(1 - progress))
        for episode in self.episodes:
            if episode.kind == "fat-finger" and episode.start == day:
                spreads[len(TICK_HOURS) // 2, episode.name] *= 10
        for hour, row in zip(TICK_HOURS, spreads, strict=True):
            time, last = f"{self.dates[day]}T{hour:02}:00:00Z", hour == TICK_HOURS[-1]
            events: list[Event] = [*self.curves(day), *self.rating_actions(day)] if hour == TICK_HOURS[0] else []
            events += [quote for n in self._quoted(day) for quote in self._quotes(n, time, row[n], last)]
            yield [*events, self._firm(day, time)] if last else events

    def curves(self, day: int) -> list[Curve]:
        """Fixed on the first day and every Monday, before the first quote."""
        if day and self.dates[day].weekday():
            return []
        curves = []
        for currency in sorted({name.currency for name in self.names}):
            shift = _RATE_SHIFT_PCT[currency] + float(self._rate_moves_pct[day])
            points = [CurvePoint(tenor=t, rate_pct=round(rate + shift, 2)) for t, rate in _PAR_RATES_PCT.items()]
            curves.append(Curve(time=f"{self.dates[day]}T00:00:00Z", currency=currency, kind="par", points=points))
        return curves

    def rating_actions(self, day: int) -> list[CreditEvent]:
        actions = []
        for episode in self.episodes:
            age = day - episode.start
            if episode.name is None or episode.kind not in ("slide", "jump"):
                continue
            if age in (_DOWNGRADE_AFTER_DAYS, _UPGRADE_AFTER_DAYS):
                name = self.names[episode.name]
                calm, stressed = grade_at(name.spread_bp), grade_at(2.5 * name.spread_bp)
                previous, rating = (calm, stressed) if age == _DOWNGRADE_AFTER_DAYS else (stressed, calm)
                actions.append(
                    CreditEvent(
                        time=self.dates[day].isoformat(),
                        entity=name.entity,
                        kind="rating",
                        agency="Hindsight Ratings",
                        previous=previous,
                        rating=rating,
                    )
                )
        return actions

    def _quoted(self, day: int) -> list[int]:
        silent = {e.name for e in self.episodes if e.kind == "silence" and 0 <= day - e.start < SILENT_DAYS}
        return [n for n in range(len(self.names)) if n not in silent]

    def _quotes(self, n: int, time: str, five_year_bp: float, every_tenor: bool) -> Iterator[Quote]:
        name = self.names[n]
        for tenor in ("5Y", *(name.tenors if every_tenor else ())):
            # A sound name's curve slopes up; it flattens and then inverts as the spread widens.
            slope = min(max(0.3 - 0.15 * np.log(five_year_bp / 80), -0.08), 0.4)
            spread_bp = round(float(five_year_bp * (tenor_months(tenor) / 60) ** slope), 2)
            yield Quote(
                time=time,
                entity=name.entity,
                tenor=tenor,
                spread_bp=spread_bp,
                currency=name.currency,
                group=name.group,
            )

    def _firm(self, day: int, time: str) -> Firm:
        fall = float(self._equity_falls[day])
        return Firm(
            time=time,
            entity=LISTED_WITHOUT_CDS,
            equity_value=round(900 * float(np.exp(-fall)), 1),
            equity_volatility_pct=round(38 * float(np.exp(0.8 * fall)), 2),
            debt=1_000,
            rate_pct=_PAR_RATES_PCT["5Y"],
        )
