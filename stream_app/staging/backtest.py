"""How a policy would have staged a book: how much, how steadily, and how early."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import timedelta
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from stream_app.detection.replay import MonitorEvent
from stream_app.events.credit_event import CreditEvent
from stream_app.events.instrument import Instrument
from stream_app.events.ratings import LAST_INVESTMENT_GRADE, find_notch
from stream_app.events.signal import Signal
from stream_app.events.stage import Stage
from stream_app.events.times import DAY, date_of_day, day_of, parse_time
from stream_app.staging.book import Book
from stream_app.staging.replay import TaskProgress, take_through
from stream_app.staging.reporting.ledger import standing_events
from stream_app.staging.settings import StagingSettings
from stream_app.staging.timeline.credit_status import CreditRecord, FiledEvent
from stream_app.staging.timeline.steps import NEVER, closing, step_of

UNDONE_WITHIN_DAYS = 180
BOND_LIFE_DAYS = 3_652


class PolicyScore(Struct):
    """Time is that spent in Stage 1 or 2. Defaults and falls count once for each instrument held `lead` days before."""

    policy: str
    instruments: int
    years: float
    stage_2_pct: float | None
    investment_grade_pct: float | None  # Of the time in Stage 2.
    moves: int  # From Stage 1 to Stage 2.
    undone_pct: float | None  # Of the moves: back in Stage 1 within 180 days.
    defaults: int
    defaults_ahead: int  # Of those, in Stage 2 or 3 `lead` days before.
    default_lead_days: float | None  # The median time since it last left Stage 1; 0 if it had not.
    falls: int  # From investment grade to speculative grade.
    falls_ahead: int
    fall_lead_days: float | None


class _Spell(NamedTuple):
    """An instrument's time in one stage, up to but not including `end`."""

    start: int
    end: int
    stage: int | None


class Outcomes:
    """What became of each name, by the credit events that concern the whole name."""

    def __init__(self, events: Iterable[CreditEvent]) -> None:
        facts = defaultdict(list)
        for arrival, event in enumerate(events):
            if not event.instrument:
                facts[event.entity].append(FiledEvent(step_of(event.time), arrival, event))
        self.defaults: dict[str, list[int]] = defaultdict(list)
        self.falls: dict[str, list[int]] = defaultdict(list)
        self._investment_grade: dict[str, list[tuple[int, int]]] = defaultdict(list)
        for entity, its_facts in facts.items():
            first = min((fact for fact in its_facts if fact.event.kind == "rating"), default=None)
            if first and first.event.previous:  # It is all that is known of the time before.
                its_facts.append(FiledEvent(0, -1, replace(first.event, rating=first.event.previous)))
            record, days = CreditRecord(its_facts, lambda _: None), sorted({fact.step // DAY for fact in its_facts})
            for day, end in pairwise([*days, NEVER]):
                before, after = record.at(closing(day - 1)), record.at(closing(day))
                if after.in_default and not before.in_default:
                    self.defaults[entity].append(day)
                if _is_investment_grade(after.grade):
                    self._investment_grade[entity].append((day, end))
                elif _is_investment_grade(before.grade) and find_notch(after.grade) is not None:
                    self.falls[entity].append(day)

    def investment_grade_days(self, entity: str, spell: _Spell) -> int:
        return sum(
            max(0, min(end, spell.end) - max(start, spell.start)) for start, end in self._investment_grade[entity]
        )


def model_bonds(market: Iterable[MonitorEvent], every_years: int) -> list[Instrument]:
    """For each name, a ten-year bond from its first close of each year that `every_years` divides."""
    bonds: dict[str, Instrument] = {}
    for event in market:
        if isinstance(event, Signal) and int(year := event.time[:4]) % every_years == 0:
            entity = event.formerly or event.entity
            if (name := f"{entity} {year}") not in bonds:
                issued = date_of_day(day_of(parse_time(event.time)))
                life = {"recognised": issued, "maturity": issued + timedelta(BOND_LIFE_DAYS)}
                bonds[name] = Instrument(instrument=name, entity=entity, principal=1e6, **life)  # type: ignore[arg-type]
    return list(bonds.values())


def last_quoted(market: Iterable[MonitorEvent]) -> int:
    return max(day_of(parse_time(event.time)) for event in market if isinstance(event, Signal))


def score_policy(
    label: str,
    settings: StagingSettings,
    portfolio: Sequence[Instrument | CreditEvent],
    market: Iterable[MonitorEvent],
    last_day: int,
    outcomes: Outcomes,
    lead_days: int = 90,
    progress: TaskProgress | None = None,
) -> PolicyScore:
    """Stages the portfolio up to `last_day` under one policy, and scores the transfers against `outcomes`."""
    book, events = Book(settings, transfers_only=True), list[Stage]()
    next(take_through(book, portfolio, market, [last_day], events.extend, progress))
    lives = [(each[0].formerly or each[0].entity, _spells(each, last_day)) for each in standing_events(events).values()]
    lives = [(entity, spells) for entity, spells in lives if spells]
    performing = sum(each.end - each.start for _, spells in lives for each in spells if each.stage in (1, 2))
    in_stage_2 = [(entity, each) for entity, spells in lives for each in spells if each.stage == 2]
    stage_2_days = sum(each.end - each.start for _, each in in_stage_2)
    moves = undone = 0
    for _, spells in lives:
        for before, spell, after in zip(spells, spells[1:], [*spells[2:], None], strict=False):
            if (before.stage, spell.stage) == (1, 2):
                moves += 1
                undone += after is not None and after.stage == 1 and spell.end - spell.start <= UNDONE_WITHIN_DAYS
    return PolicyScore(
        label,
        len(lives),
        round(performing / 365, 1),
        _percent(stage_2_days, performing),
        _percent(sum(outcomes.investment_grade_days(*each) for each in in_stage_2), stage_2_days),
        moves,
        _percent(undone, moves),
        *_warnings(lives, outcomes.defaults, lead_days),
        *_warnings(lives, outcomes.falls, lead_days),
    )


def _spells(history: Sequence[Stage], last_day: int) -> list[_Spell]:
    """While it was on the book. A stage counts as it stood at each day's close."""
    by_day = {day: event for event in history if (day := day_of(parse_time(event.time))) <= last_day}
    spells: list[_Spell] = []
    for start, end in pairwise([*by_day, last_day + 1]):
        if (event := by_day[start]).kind != "derecognised":
            is_same = spells and (spells[-1].end, spells[-1].stage) == (start, event.stage)
            spells.append(_Spell(spells.pop().start if is_same else start, end, event.stage))
    return spells


def _warnings(
    lives: Sequence[tuple[str, list[_Spell]]], outcomes: dict[str, list[int]], lead_days: int
) -> tuple[int, int, float | None]:
    """How many instruments met such an outcome, how many were out of Stage 1 in good time, and the median lead."""
    ahead, leads = 0, []
    for entity, spells in lives:
        day = next((day for day in outcomes.get(entity, ()) if day > spells[0].start), NEVER)
        if not spells[0].start + lead_days <= day <= spells[-1].end:
            continue
        ahead += any(each.start <= day - lead_days < each.end and each.stage in (2, 3) for each in spells)
        last_unwarned = max(
            (each.end for each in spells if each.start < day and each.stage not in (2, 3)), default=spells[0].start
        )
        leads.append(max(day - last_unwarned, 0))
    return len(leads), ahead, median(leads) if leads else None


def _is_investment_grade(grade: str | None) -> bool:
    return (notch := find_notch(grade)) is not None and notch <= LAST_INVESTMENT_GRADE


def _percent(part: int, whole: int) -> float | None:
    return round(100 * part / whole, 1) if whole else None
