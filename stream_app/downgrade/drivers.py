"""The model's inputs in words."""

import math
from collections.abc import Sequence
from operator import mul

from stream_app.downgrade.model import (
    ADJUSTED,
    GAP_LIMITS,
    NOTCH_STEP,
    OWN_RISE,
    RATING_GAP,
    RECENT_CUT,
    RECENT_UPGRADE,
    RISE_LIMIT,
    SHARE_LIMIT,
    SHARE_RISE,
    SHARES,
    UNMATCHED_CUT,
    UNRATED,
)
from stream_app.events.ratings import SP_SCALE

NOTABLE = 0.1  # An input that moves the log odds by less goes unsaid.
_NO_RATING = "no rating known"
_LOWEST_TRADED = SP_SCALE.index("CC")


def drivers(
    inputs: Sequence[float], measures: Sequence[float], weights: Sequence[float], notch: float, grade: int
) -> tuple[str, ...]:
    """What moves the probability, the strongest first. The rating is always given, and so is the lack of one.

    >>> weights = [0.7, -1.4, 0.7, 0.7, 0.5, -0.7]
    >>> drivers([0.1, 0, 0.8, math.exp(-1 / 3), 0, 0], [0.1, 0, 3.8], weights, notch=7, grade=7)
    ('trades like BB, rated BBB+', 'cut 4 months ago')
    """
    effects = list(map(abs, map(mul, inputs, weights)))
    if grade == UNRATED and max(effects) < NOTABLE / 2:
        return (_NO_RATING,)
    said = []
    if grade == UNRATED:
        said.append((0.0, _NO_RATING))
    elif math.isnan(measures[ADJUSTED]):  # Its spread cannot be set against those of other names.
        effects[OWN_RISE] += effects[RATING_GAP]
        said.append((0.0, f"rated {SP_SCALE[grade]}"))
    else:
        gap = inputs[RATING_GAP]
        like = SP_SCALE[min(max(round(notch + gap / NOTCH_STEP), 0), _LOWEST_TRADED)]
        beyond = " or better" if gap <= GAP_LIMITS[0] else " or worse" if gap >= GAP_LIMITS[1] else ""
        said.append((effects[RATING_GAP], f"trades like {like}{beyond}, rated {SP_SCALE[grade]}"))
    if effects[OWN_RISE] >= NOTABLE:
        words = _against_average(inputs[OWN_RISE], abs(inputs[OWN_RISE]) >= RISE_LIMIT)
        said.append((effects[OWN_RISE], f"spread {words}, allowing for its peers"))
    if effects[SHARE_RISE] >= NOTABLE:
        words = _against_average(inputs[SHARE_RISE], abs(measures[SHARES]) >= SHARE_LIMIT)
        said.append((effects[SHARE_RISE], f"share price {words}, allowing for the market"))
    if (effect := effects[RECENT_CUT] + effects[UNMATCHED_CUT]) >= NOTABLE:
        unmatched = ", and another agency still rates it higher" if inputs[UNMATCHED_CUT] else ""
        said.append((effect, f"cut {_ago(inputs[RECENT_CUT])}{unmatched}"))
    if effects[RECENT_UPGRADE] >= NOTABLE:
        said.append((effects[RECENT_UPGRADE], f"upgraded {_ago(inputs[RECENT_UPGRADE])}"))
    return tuple([text for _, text in sorted(said, reverse=True)])


def _against_average(rise: float, at_limit: bool) -> str:
    return f"{'over ' * at_limit}{abs(math.expm1(rise)):.0%} {'above' if rise > 0 else 'below'} its average"


def _ago(recency: float) -> str:
    months = round(-12 * math.log(recency))
    return f"{months} months ago" if months > 1 else "a month ago" if months else "within the last month"
