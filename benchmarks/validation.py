"""The detectors on spreads alone against agency downgrades, with cross-validation: `python -m benchmarks.validation`.

Needs $CDS_ALARM_REFERENCE_DATA. The first table comes from full replays. The second re-chooses the adaptive detector's
parameters from a grid on one part of the panel and scores them on the rest.
"""

import csv
import os
from collections import defaultdict
from itertools import product
from pathlib import Path

import numpy as np

from stream_app.backtest.alarms import alarms_of_alerts
from stream_app.backtest.outcomes import chances_of_a_catch, judge
from stream_app.backtest.scored_days import ScoredDays
from stream_app.backtest.scoring import MEASURES, score
from stream_app.compiled import compiled
from stream_app.detection import adaptive
from stream_app.detection.replay import Replay
from stream_app.detection.row import ROW
from stream_app.detection.rules import fresh_row
from stream_app.detection.settings import DetectionSettings
from stream_app.events.ratings import notch_of
from stream_app.events.times import DAY, day_of, parse_time
from tests.detection.feeds import PRICER, read_quotes

GRID = {
    "half_life_days": (250.0, 500.0, 1_000.0),
    "group_weight": (0.0, 0.25, 0.5),
    "portfolio_weight": (0.25, 0.5, 0.75),
    "allowance": (0.35, 0.45, 0.6),
    "tightness": (0.0, 0.2),
    "own_margin": (0.05, 0.15, 0.25),
    "hysteresis": (0.15, 0.3),
    "threshold": (0.25, 0.5, 1.0),
}
MAX_FALSE_ALARMS, MAX_QUIET_SHARE = 0.14, 0.16
FOLDS, SHUFFLES = 5, 20
PERIODS = [day_of(parse_time(f"{year}-01-01")) for year in (2009, 2012)]  # Where the second and the third begin.
INPUTS = ["number", "day", "level", "spread_bp", "cadence", "group_move", "portfolio_move"]


def read_cuts(folder):
    cuts = defaultdict(list)
    with (folder / "panel/ratings.csv").open() as file:
        for row in csv.DictReader(file):
            if notch_of(row["rating"]) > notch_of(row["previous"]):
                cuts[row["entity"]].append(day_of(parse_time(row["time"])))
    return cuts


def entities_of(quotes):
    return np.array([quotes.labels[i].entity for i in range(len(quotes.labels))])[quotes.rows["label"]]


def score_alerts(quotes, cuts, alerts):
    alarms, entities, days = alarms_of_alerts(alerts), entities_of(quotes), quotes.rows["time"] // DAY
    names = {name: ScoredDays(days[entities == name], sorted(cuts[name])) for name in np.unique(entities)}
    groups = {quotes.labels[i].entity: quotes.labels[i].group for i in range(len(quotes.labels))}
    chances = chances_of_a_catch(names, groups, alarms)
    return score([judge(scored, alarms.get(name, []), chances[name]) for name, scored in names.items()])


def replay(quotes, **settings):
    return Replay(DetectionSettings(**{"detector": "adaptive"} | settings), PRICER).feed(quotes)


def show_replays(folder, quotes, cuts):
    entities = entities_of(quotes)
    runs = {f"adaptive, sensitivity {s}": replay(quotes, sensitivity=s) for s in (0.5, 1, 2)}
    runs["adaptive, without groups"] = replay(read_quotes(folder / "panel/quotes.csv", groups=False))
    runs["adaptive, each name alone"] = [a for name in set(entities) for a in replay(quotes.take(entities == name))]
    runs["paper"] = replay(quotes, detector="paper")
    runs["paper, calibrated once on 250 days"] = replay(quotes, detector="paper", warm_up_days=250)
    print(f"{'':<46}" + "".join(f"{measure.title:<26}" for measure in MEASURES.values()))
    for title, alerts in runs.items():
        estimates = score_alerts(quotes, cuts, alerts).estimates
        figures = (estimates[name].texts(".0f" if "days" in name else ".3f") for name in MEASURES)
        print(f"{title:<46}" + "".join(f"{f'{value} ({interval})':<26}" for value, interval in figures))


def record_inputs(quotes):
    """What the kernel hands the detector on each day of each name, whatever its parameters, and its verdict."""
    run, recorded = Replay(DetectionSettings(detector="adaptive"), PRICER), []
    table, days = run.monitor._table, quotes.rows["time"] // DAY
    for today in np.split(np.arange(len(days)), np.diff(days).nonzero()[0] + 1):
        run.feed(quotes.take(today))
        recorded.append(table.rows[table.rows["day"] == days[today[0]]])
    rows = np.concatenate(recorded)
    rows = rows[np.argsort(rows["number"], kind="stable")]
    inputs = np.rec.fromarrays([rows[name] for name in INPUTS], names=INPUTS)
    return inputs, rows["alarm"], [series.entity for series in table.series]


@compiled(allocates=True)
def standing_alarms(inputs, blank, parameters):
    """For each input, the day on which the standing alarm was raised, or 0."""
    rows, raised = blank.copy(), np.zeros(len(inputs), np.int64)
    row, since = rows[0], 0
    for i, today in enumerate(inputs):
        if i == 0 or today.number != inputs[i - 1].number:
            rows[0], since = blank[0], 0
        row.day, row.spread_bp, row.cadence, row.opened_in_alarm = today.day, today.spread_bp, today.cadence, since > 0
        row.group_move, row.portfolio_move = today.group_move, today.portfolio_move
        adaptive.step_with(row, today.level, parameters)
        if row.statistic == 0:
            since = 0
        elif not since and row.statistic >= row.threshold:
            since = today.day
        raised[i] = since
    return raised


def count_grid(quotes, cuts):
    """Per set of parameters, name and period: downgrades, caught, quiet days, false alarms, quiet days under alarm."""
    inputs, alarm, names = record_inputs(quotes)
    blank = np.array([fresh_row(DetectionSettings())], ROW)
    agreement = np.mean((standing_alarms(inputs, blank, adaptive.PARAMETERS) > 0) == alarm)
    assert agreement > 0.998, "the shortcut must give the monitor's alarms, but for the effect of held quotes"
    quiet, eves = np.zeros(len(inputs), bool), []
    for number, name in enumerate(names):
        (own,) = (inputs.number == number).nonzero()
        days = inputs.day[own]
        scored = ScoredDays(days, sorted(cuts[name]))
        quiet[own] = scored.is_quiet(days)
        eves += own[days.searchsorted(scored.downgrades) - 1].tolist()
    cells = inputs.number * 3 + np.searchsorted(PERIODS, inputs.day, "right")
    counts = []
    for values in product(*GRID.values()):
        raised = standing_alarms(inputs, blank, adaptive.Parameters(**dict(zip(GRID, values, strict=True))))
        chosen = (cells[eves], cells[eves][raised[eves] > 0], cells[quiet])
        chosen += (cells[quiet & (raised == inputs.day)], cells[quiet & (raised > 0)])
        counts.append([np.bincount(some, minlength=3 * len(names)) for some in chosen])
    return np.array(counts).reshape(len(counts), 5, len(names), 3)


def rates(counts):
    downgrades, caught, quiet, false_alarms, under_alarm = counts.T
    return caught / downgrades, 252 * false_alarms / quiet, under_alarm / quiet


def held_out(counts, test):
    """The counts on `test` of the set that, elsewhere, catches most within the limits, with the fewest false alarms."""
    caught, false_alarms, quiet_share = rates(counts[:, :, ~test].sum(axis=2))
    excess = np.maximum(np.maximum(false_alarms / MAX_FALSE_ALARMS, quiet_share / MAX_QUIET_SHARE), 1)
    return counts[np.lexsort((false_alarms, -caught, excess))[0]][:, test].sum(axis=1)


def show_cross_validation(quotes, cuts):
    counts = count_grid(quotes, cuts)
    names = counts.shape[2]
    default = list(product(*GRID.values())).index(tuple(getattr(adaptive.PARAMETERS, name) for name in GRID))
    name_of, period_of = np.indices((names, 3))

    def show(title, summed):
        print(f"{title:<46}{summed[0]:>10.0f}" + "".join(f"{rate:>14.3f}" for rate in rates(summed)))

    print(f"\n{f'{len(counts):,} sets of parameters':<46}downgrades        caught  false alarms   quiet share")
    show("defaults", counts[default].sum(axis=(1, 2)))
    random = np.random.default_rng(0)
    shuffles = (random.permutation(names)[name_of] % FOLDS for _ in range(SHUFFLES))
    by_name = [sum(held_out(counts, folds == fold) for fold in range(FOLDS)) for folds in shuffles]
    show(f"held-out names, {FOLDS} folds, mean of {SHUFFLES} shuffles", np.mean(by_name, axis=0))
    by_period = [held_out(counts, period_of == period) for period in range(3)]
    show("held-out periods, together", sum(by_period))
    for period, title in enumerate(("to 2008", "2009 to 2011", "from 2012")):
        show(f"  {title}, held out", by_period[period])
        show(f"  {title}, defaults", counts[default, :, :, period].sum(axis=1))
    caught, false_alarms, quiet_share = rates(counts.sum(axis=(2, 3)))
    within = (false_alarms <= MAX_FALSE_ALARMS) & (quiet_share <= MAX_QUIET_SHARE)
    print(f"\nin sample, the most caught within the limits is {caught[within].max():.3f}", end="")
    print(f", and at 0.05 false alarms a year {caught[false_alarms <= 0.05].max(initial=0):.3f}")


def main():
    if "CDS_ALARM_REFERENCE_DATA" not in os.environ:
        raise SystemExit("CDS_ALARM_REFERENCE_DATA is not set")
    folder = Path(os.environ["CDS_ALARM_REFERENCE_DATA"])
    quotes, cuts = read_quotes(folder / "panel/quotes.csv"), read_cuts(folder)
    show_replays(folder, quotes, cuts)
    show_cross_validation(quotes, cuts)


if __name__ == "__main__":
    main()
