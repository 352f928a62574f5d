"""Settings into a row, and what happens to a series when they change."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from stream_app.arrays import Rows
from stream_app.detection.choices import DETECTORS, SAMPLINGS
from stream_app.detection.detector import Fields, OwnState, Row
from stream_app.detection.detectors import MODULES
from stream_app.detection.layouts import bytes_of, flat
from stream_app.detection.row import CALIBRATION, LEARNT, ROW, TUNING
from stream_app.detection.settings import Rule
from stream_app.events.times import day_of_date

_OWN_STATES: dict[str, OwnState] = {name: module.STATE for name, module in zip(DETECTORS, MODULES, strict=True)}
_FAMILIES = [state.extends or name for name, state in _OWN_STATES.items()]


def _mask_of(shared: Fields, kind: str, owners: Iterable[str] = DETECTORS) -> NDArray[np.bool_]:
    """Which of a row's bytes belong to the `shared` fields, or to the `owners`' own fields of that kind."""
    names = {name for name, _ in shared}
    names |= {f"{owner}.{name}" for owner in owners for name, _ in getattr(_OWN_STATES[owner], kind)}
    fields = flat(ROW)
    return np.concatenate([np.full(fields[name].itemsize, name in names) for name in fields.names or ()])


_TUNING, _LEARNT = _mask_of([*TUNING, ("detector", "i1")], "tuning"), _mask_of(LEARNT, "learnt")
_CALIBRATION = _mask_of(CALIBRATION, "calibration") & ~_TUNING
_SETTINGS = _CALIBRATION | _TUNING
_LEARNT_BY_EXTENSIONS = _mask_of((), "learnt", [name for name, state in _OWN_STATES.items() if state.extends])


def fresh_row(rule: Rule) -> Row:
    """A series that has seen no quote yet."""
    row = np.zeros(1, ROW)[0]
    row["detector"] = DETECTORS.index(rule.detector)
    row["sampling"] = SAMPLINGS.index(rule.sampling)
    row["since"] = max(day_of_date(rule.since), 0) if rule.since else 0
    row["silent_days"], row["frozen_days"] = rule.silent_days, rule.frozen_days
    MODULES[row["detector"]].configure(row, rule)
    return row


def differ(rows: Rows, fresh: Rows) -> NDArray[np.bool_]:
    """Which of the rows are not under the settings of their fresh ones."""
    return np.asarray((bytes_of(rows)[:, _SETTINGS] != bytes_of(fresh)[:, _SETTINGS]).any(axis=1))


def adopt(row: Row, fresh: Row) -> bool:
    """Brings a series under the settings of `fresh`. False if that changes nothing yet.

    Tuning applies at once. Another calibration means a new warm-up, which waits until a standing alarm has cleared.
    """
    own, new = np.frombuffer(row.tobytes(), np.uint8), np.frombuffer(fresh.tobytes(), np.uint8)
    differs = own != new
    if not differs[_SETTINGS].any():
        return False
    taken = _TUNING
    if _FAMILIES[row["detector"]] != _FAMILIES[fresh["detector"]] or differs[_CALIBRATION].any():
        if row["alarm"]:
            return False
        taken = _SETTINGS | _LEARNT
    elif row["detector"] != fresh["detector"]:
        taken = _TUNING | _LEARNT_BY_EXTENSIONS
    adopted = np.where(taken, new, own).view(ROW)[0]
    for field in ROW.names or ():
        row[field] = adopted[field]
    return True


def rebase(row: Row) -> None:
    """Starts the evidence afresh from the present level."""
    row["baseline"] = row["level"]
    for field in ("statistic", "odds", "group_rise", "group_move", "portfolio_move", "area"):
        row[field] = 0
    MODULES[row["detector"]].rebase(row)
    row["opened_at"], row["instants"] = row["time"], 1
    row["opened_in_alarm"], row["probed"] = False, -np.inf
    row["last_three"] = row["level"]
