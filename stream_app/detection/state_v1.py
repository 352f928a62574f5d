"""Format 1 of an entity's state, which has a row for each series and no journal."""

import re
from sys import intern

import msgspec
import numpy as np

from stream_app.detection.alerts import episode_number, standing_alert
from stream_app.detection.detector import Row
from stream_app.detection.journal import ENTRY, PLACE, SAME_GROUP
from stream_app.detection.judging import note_close
from stream_app.detection.kernel import UNSAVED
from stream_app.detection.layouts import Layout, converted
from stream_app.detection.row import FROZEN, OUTAGES, ROW
from stream_app.detection.table import SeriesTable
from stream_app.detection.weekdays import MAX_CADENCE
from stream_app.detection.worsening import note_message
from stream_app.downgrade.average import move_average
from stream_app.downgrade.model import HALF_LIFE_DAYS, UNRATED
from stream_app.downgrade.peer_means import WITHOUT_PEERS
from stream_app.events.alert import AlertKind
from stream_app.events.labels import Series
from stream_app.events.times import date_of_day

VERSION = 1

_FIELDS = """
detector:i1 paper.weekly:b1 since:i4 window:i2 paper.rated_intensity:f8 sampling:i1 warm_up:i2 adaptive.sensitivity:f8
paper.sigma:f8 paper.critical_ratio:f8 paper.critical_intensity:f8 paper.false_alarm_years:f8 silent_days:i2
frozen_days:i2 number:i4 entity:i4 group:i4 rank:i4 first_day:i4 maturity:i4 first_maturity:i4 previous_maturity:i4
rolled_at:i8 rebased_at:i8 seen_at:i8 seen:i1 fingerprints:u4*16 held:i1 held_time:i8 held_spread_bp:f8
held_intensity:f8 held_recovery:f8 held_flags:i1 accepted:i8 time:i8 spread_bp:f8 upfront_pct:f8 coupon_bp:f8 par:b1
intensity:f8 recovery:f8 flags:i1 offset:f8 level:f8 together:i1 last_three:f8*3 day:i4 opened_at:i8 instants:i4 area:f8
probed:f8 judged:b1 gap:i4 cadence:i4 previous_level:f8 previous_close_bp:f8 opened_in_alarm:b1 raised_early:b1
group_index:f8 portfolio_index:f8 group_move:f8 portfolio_move:f8 unchanged_days:i4 alarm:b1 alarms:i4 raised_at:i8
raised_maturity:i4 outage_at:i8*2 outage_maturity:i4*2 reported:i1 reported_at:i8 observations:i4 ready:b1 baseline:f8
group_rise:f8 statistic:f8 threshold:f8 started:i8 odds:f8 adaptive.portfolio_rise:f8 adaptive.recent:f8
adaptive.excess:f8 adaptive.variance:f8 jumped:b1 adaptive.on_probation:b1 paper.origin:f8 paper.total:f8
paper.squares:f8 paper.week:i4 paper.week_days:i1 paper.week_level:f8
"""
_LAYOUT: Layout = [
    (name, f"<{kind}", (int(count),) if count else ())
    for name, kind, count in re.findall(r"([\w.]+):(\w+)\*?(\d*)", _FIELDS)
]
_OLD_ROW = np.dtype(_LAYOUT)

# Per series: tenor, seniority, currency, PD source, group, the row, and the calibration window while it is filling.
_decode = msgspec.msgpack.Decoder(list[tuple[str, str, str, str, str, bytes, bytes]]).decode


def load(table: SeriesTable, entity: str, packed: bytes, open_day: int | None) -> None:
    """Each series starts out settled, with its last quote in its journal for the close of that day."""
    for *terms, group, raw, history in _decode(packed):
        rows, entries, places = converted(raw, _LAYOUT, ROW), np.zeros(1, ENTRY), np.zeros(1, PLACE)
        row, last, place = (records.view(np.recarray)[0] for records in (rows, entries, places))
        old = np.frombuffer(raw, _OLD_ROW).reshape(1)[0]
        row.group, row.market_day, row.silent_after = table.group_id(group), row.day, row.time
        row.freezes = row.outage_at[FROZEN] > 0
        _start_what_is_new(row)
        for field in ("time", "spread_bp", "upfront_pct", "coupon_bp", "recovery", "intensity", "flags", "par"):
            last[field] = row[field]
        last.group, last.believed = SAME_GROUP, True
        place.judged, place.group, place.last_day, place.unreported = 1, row.group, row.day, True
        place.length, place.fixed_day = 1, (open_day or 0) - 1
        if row.judged:
            place.closed_day = row.day
            note_close(row, last)
        series = Series(entity, *map(intern, terms))
        (i,) = table.add([series], rows, rows, places, entries)
        table.set_histories(i, np.frombuffer(history, "<f8"), np.frombuffer(history, "<f8"))
        table.settle_now(i)

        # An episode's id has the maturity that it began under.
        maturities: dict[AlertKind, int] = {"raised": old["raised_maturity"]}
        maturities |= dict(zip(OUTAGES, old["outage_maturity"], strict=True))
        for opening, maturity in maturities.items():
            table.series[i] = series._replace(tenor=date_of_day(maturity).isoformat()) if maturity else series
            if start := standing_alert(table, opening, table.rows[i]):
                table.episodes_of(i, opening).send(episode_number(row, opening), start)
        table.series[i] = series
        table.apply_settings(i)
        table.marks[i] |= UNSAVED


def _start_what_is_new(row: Row) -> None:
    """The downgrade model starts from the detector's baseline, and a standing alarm worsens from its present level."""
    row.recent_gaps[:] = min(max(row.cadence, 1), MAX_CADENCE)
    row.peers[:] = WITHOUT_PEERS
    row.model.measures[:], row.model.grade = np.nan, UNRATED
    if row.observations:
        average = row.level if row.paper.rated_intensity else row.baseline
        days = 1 + int(row.day - row.first_day)
        row.model.average, row.model.weight = move_average(0.0, 0.0, average, days, HALF_LIFE_DAYS)
        row.model.averaged_day = row.day - 1
    note_message(row, row.level, True)
