"""How simulated spreads move: market, group and own factors that revert slowly, and scripted episodes on top."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Literal

import numpy as np

from stream_app.arrays import Floats

EpisodeKind = Literal["slide", "jump", "scare", "sell-off", "fat-finger", "silence"]

SILENT_DAYS = 15
SEASON_DAYS = 120

# The rise of the log spread, as (days since the start, rise).
_SHAPES: dict[EpisodeKind, tuple[tuple[int, float], ...]] = {
    "slide": ((0, 0.0), (40, 1.3), (110, 1.4), (190, 0.0)),
    "jump": ((-1, 0.0), (0, 0.9), (5, 1.3), (70, 1.2), (130, 0.0)),
    "scare": ((-1, 0.0), (0, 0.9), (3, 0.9), (8, 0.0)),
    "sell-off": ((0, 0.0), (7, 0.55), (15, 0.55), (45, 0.0)),
}
# What happens in a season, and on which of its days. The first slide is well under way when the season opens.
_SEASON: tuple[tuple[EpisodeKind, int], ...] = (
    ("slide", -22), ("jump", 1), ("slide", 3), ("fat-finger", 6), ("silence", 8), ("jump", 28), ("slide", 85)
)  # fmt: skip
_SELL_OFF_DAY = 50


@dataclass(frozen=True)
class ScriptedMove:
    kind: EpisodeKind
    start: int  # Counted in trading days.
    name: int | None = None  # None for the whole market.

    def rise(self, days: int) -> Floats:
        offsets, rises = zip(*_SHAPES.get(self.kind, ((0, 0.0),)), strict=True)
        return np.asarray(np.interp(np.arange(days) - self.start, offsets, rises))


def script(rng: np.random.Generator, names: int, first_day: int, days: int) -> list[ScriptedMove]:
    """Season after season from `first_day`. Names take turns, the first name first; every other season sells off."""
    turns = cycle([0, *(1 + rng.permutation(names - 1)).tolist()])
    opening_days = range(first_day, days, SEASON_DAYS)
    episodes = [ScriptedMove(kind, opening + day, next(turns)) for opening in opening_days for kind, day in _SEASON]
    episodes += [ScriptedMove("sell-off", opening + _SELL_OFF_DAY) for opening in opening_days[::2]]
    return [episode for episode in episodes if episode.start < days]


def wander(rng: np.random.Generator, days: int, paths: int, daily_move: float, half_life_days: float = 30) -> Floats:
    """Mean-reverting paths from zero, one a column, with fat-tailed moves."""
    levels = daily_move * rng.standard_t(6, (days, paths))
    for day in range(1, days):
        levels[day] += 0.5 ** (1 / half_life_days) * levels[day - 1]
    return levels


def log_moves(
    rng: np.random.Generator, groups: Sequence[str], days: int, episodes: Sequence[ScriptedMove] = ()
) -> Floats:
    """Each day's closing log spread less its calm level: a row for each day and a column for each name."""
    distinct, group_of = np.unique(groups, return_inverse=True)
    moves = wander(rng, days, len(groups), 0.011)
    moves += wander(rng, days, 1, 0.006) + wander(rng, days, len(distinct), 0.006)[:, group_of]
    for episode in episodes:
        if episode.name is None:
            moves += np.outer(episode.rise(days), rng.uniform(0.85, 1.15, len(groups)))
        else:
            moves[:, episode.name] += episode.rise(days)
    return moves
