"""Both detectors on one name's daily closes, in plain Python, written from docs/method.md."""

import math
import statistics

from scipy.optimize import brentq


def log_intensity(spread_bp, recovery=0.4):
    return math.log(4 * math.log(1 + spread_bp / 10_000 / 4 / (1 - recovery)))


def threshold(shift, sigma, observations):
    return brentq(lambda m: math.exp(m) - m - 1 - (shift / sigma) ** 2 * observations / 2, 0, 100, xtol=1e-13)


def paper(calibration, levels, a_year=252):
    """The statistic after each level, and the threshold."""
    low, sigma = statistics.fmean(calibration), max(statistics.stdev(calibration), 0.01)
    high = low + math.log(1.4)
    path = [0.0]
    for x in levels:
        path.append(max(0.0, path[-1] + (high - low) / sigma**2 * (x - (low + high) / 2)))
    return path[1:], threshold(high - low, sigma, 100 * a_year)


def adaptive(spreads, group_moves, portfolio_moves, sensitivity=1):
    """The statistic, and whether the alarm stands, after each day. The moves are those of the same days."""
    baseline = recent = log_intensity(spreads[0])
    group = portfolio = statistic = 0.0
    ready = alarm = False
    raised_on = None
    path = [(0.0, False)]
    for day, spread in enumerate(spreads[1:], 1):
        x = log_intensity(spread)
        group += group_moves[day - 1]
        portfolio += portfolio_moves[day - 1]
        recent += group_moves[day - 1]
        jumped = day >= 3 and x - recent >= math.log(1.75)
        ready = ready or jumped or day >= 10
        if ready:
            relief = 0.3 * alarm
            allowance = 0.35 + 0.2 * math.log(100 / min(spread, 100))
            excess, own = x - baseline - group / 4 - portfolio / 2, x - baseline - max(group, 0)
            evidence = min(excess - (allowance - relief) / sensitivity, own - 0.15 / sensitivity + relief)
            statistic = min(max(statistic + evidence, 0.5 * jumped), 2)
            if raised_on == day - 1 and own < 0.15 / sensitivity and not jumped:
                statistic = 0.0
            if not alarm and statistic >= 0.5:
                alarm, raised_on = True, day
            alarm = alarm and statistic > 0
        weight = math.log(2) / 500 if ready else 1 / (day + 1)
        baseline += weight * (x - baseline)
        group, portfolio = group * (1 - weight), portfolio * (1 - weight)
        recent += max(0.2, 1 / (day + 1)) * (x - recent)
        path.append((statistic, alarm))
    return path
