"""Ratings and default intensities: Table 3 of Salhi and Thérond (2018), after Hull, Predescu and White (2005)."""

from bisect import bisect
from typing import NamedTuple

import numpy as np

from stream_app.events.ratings import SP_SCALE, notch_of


class RatingClass(NamedTuple):
    letters: str
    notch: int  # The middle one of the class.
    real_world: float
    risk_neutral: float


TABLE_3 = (
    RatingClass("Aaa", 0, 0.0004, 0.0067),
    RatingClass("Aa", 2, 0.0006, 0.0078),
    RatingClass("A", 5, 0.0013, 0.0128),
    RatingClass("Baa", 8, 0.0047, 0.0238),
    RatingClass("Ba", 11, 0.0240, 0.0507),
    RatingClass("B", 14, 0.0749, 0.0902),
    RatingClass("Below B", 17, 0.1690, 0.2130),
)
SPECULATIVE = TABLE_3[4]

# The intensities half-way between one notch and the next, down to CCC.
_BOUNDS: list[float] = np.exp(
    np.interp(
        np.arange(TABLE_3[-1].notch) + 0.5,
        [row.notch for row in TABLE_3],
        np.log([row.risk_neutral for row in TABLE_3]),
    )
).tolist()


def rating_class(rating: str) -> RatingClass:
    """
    >>> rating_class("Aa1").risk_neutral, rating_class("BBB-").letters
    (0.0078, 'Baa')
    """
    notch = notch_of(rating)
    return TABLE_3[min((notch + 2) // 3, len(TABLE_3) - 1)]


def implied_notch(intensity: float) -> int:
    """The notch nearest to a risk-neutral intensity, on a logarithmic scale."""
    return bisect(_BOUNDS, intensity)


def implied_rating(intensity: float) -> str:
    """
    >>> implied_rating(0.0238), implied_rating(0.03)
    ('BBB', 'BBB-')
    """
    return SP_SCALE[implied_notch(intensity)]
