"""A CUSUM of how far a name stands above its own slowly moving baseline, beyond what its peers explain."""

import math

import numpy as np
from numba import njit
from numpy.typing import NDArray

from stream_app.detection.cusum import accumulate, set_threshold, update_odds
from stream_app.detection.row import Row

WARM_UP_DAYS = 10
HALF_LIFE = 350
PEER_WEIGHT = 0.5
THRESHOLD = 8.0
JUMP = math.log(2)


@njit
def step(row: Row, level: float, history: NDArray[np.float64]) -> None:
    days = min(row.cadence, 5)
    if row.observations == 0 or row.day < row.since:
        row.baseline = row.recent = level
        row.observations += 1
        return
    row.observations += 1
    row.ready = row.ready or row.observations > row.warm_up
    row.peer_excess += row.peer_move
    row.recent += row.peer_move
    excess = level - row.baseline - PEER_WEIGHT * row.peer_excess
    set_threshold(row, THRESHOLD)
    if row.ready:
        allowance = max(0.2 - 0.15 * math.log(row.spread_bp / 150), 0.1) / row.sensitivity
        accumulate(row, days * (excess - allowance))
        row.statistic = min(row.statistic, 1.5 * THRESHOLD)
        update_odds(row, 0.01 / 0.04**2 * (excess - 0.98 * row.excess - 0.005), days)
    row.jumped = level - row.recent >= JUMP
    if row.jumped:
        row.ready = True
        accumulate(row, max(THRESHOLD - row.statistic, 0))
    row.excess = excess
    weight = max(days * math.log(2) / HALF_LIFE, 0 if row.ready else 1 / row.observations)
    row.baseline += weight * (level - row.baseline)
    row.peer_excess *= 1 - weight
    row.recent += 0.2 * (level - row.recent)
