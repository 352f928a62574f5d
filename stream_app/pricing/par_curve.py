"""Government par yields: a Nelson-Siegel fit, then a bootstrap of half-yearly par bonds."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stream_app.arrays import Floats
from stream_app.errors import InvalidEventError
from stream_app.pricing.discount import DiscountCurve

_BILLS = np.array([1 / 12, 1 / 4])  # Nodes before the first coupon date, which earn simple interest.
_DECAY_YEARS = np.geomspace(0.1, 30, 128)
_PARAMETERS = 4
_MAX_AMPLIFICATION = 4


class _Fits(NamedTuple):
    """Given its decay time the model is linear, so each candidate is a matrix that depends on the tenors alone.

    Trying them all needs no starting point and no iteration: there is nothing that could diverge.
    """

    nodes: Floats
    solvers: Floats  # Candidate, factor, tenor: from yields to the factors' weights.
    at_tenors: Floats  # Candidate, tenor, factor.
    at_nodes: Floats  # Candidate, node, factor.


def par_curve(years: Floats, yields: Floats) -> DiscountCurve:
    """`years` do not fall, and several bonds may share a maturity. Yields are compounded twice a year."""
    nodes, fitted, residual = fit_yields(years, yields)
    bills, coupons = fitted[: len(_BILLS)], fitted[len(_BILLS) :] / 2
    # A par bond has 1 = c·A + D, where the annuity A is the one before plus D. So A = (the one before + 1) / (1 + c).
    growth = np.cumprod(1 + coupons)
    annuities_before = (np.cumsum(growth / (1 + coupons)) / growth)[:-1]
    discounts = (1 - coupons * np.concatenate(([0], annuities_before))) / (1 + coupons)
    if not (discounts > 0).all():
        raise InvalidEventError("curve", "the par yields rise too steeply: a discount factor would not be positive")
    return DiscountCurve.through(nodes, np.log(np.concatenate((1 / (1 + bills * _BILLS), discounts))), 1e4 * residual)


def fit_yields(years: Floats, yields: Floats) -> tuple[Floats, Floats, float]:
    """The nodes, the yields fitted there, and the root mean square error at the tenors."""
    fits = _fits_for(tuple(years.tolist()))
    if not len(fits.solvers):
        maturities, which = np.unique(years, return_inverse=True)
        means = np.bincount(which, yields) / np.bincount(which)
        return fits.nodes, np.interp(fits.nodes, maturities, means), float(np.std(yields - means[which]))
    weights = fits.solvers @ yields
    squares = ((np.einsum("ctf,cf->ct", fits.at_tenors, weights) - yields) ** 2).sum(axis=1)
    best = squares.argmin()
    return fits.nodes, fits.at_nodes[best] @ weights[best], float(np.sqrt(squares[best] / len(years)))


@lru_cache(maxsize=32)
def _fits_for(tenors: tuple[float, ...]) -> _Fits:
    years = np.array(tenors)
    nodes = np.concatenate((_BILLS, np.arange(1, np.ceil(2 * years[-1]) + 1) / 2))
    # The model is never extrapolated: outside the tenors the yield stays flat.
    at_tenors, at_nodes = _factors(years), _factors(nodes.clip(years[0], years[-1]))
    solvers = np.linalg.pinv(at_tenors)
    # Where tenors are sparse, some decay times fit them but oscillate in between.
    steady = np.abs(at_nodes @ solvers).sum(axis=2).max(axis=1) <= _MAX_AMPLIFICATION
    usable = steady & (len(set(tenors)) >= _PARAMETERS)
    return _Fits(nodes, solvers[usable], at_tenors[usable], at_nodes[usable])


def _factors(years: Floats) -> Floats:
    """Level, slope and curvature, for each decay time."""
    scaled = years / _DECAY_YEARS[:, None]
    slope = -np.expm1(-scaled) / scaled
    return np.stack((np.ones_like(slope), slope, slope - np.exp(-scaled)), axis=-1)
