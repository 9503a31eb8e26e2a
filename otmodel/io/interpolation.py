"""A smooth map of the plane, applied to very many points in a fraction of its own time."""

from collections.abc import Callable

import numpy as np

from otmodel.problem.arrays import Floats

# Metres by which the polynomial may differ from the map, on a grid much finer than its own.
TOLERANCE = 1e-7

_FEWEST_POINTS = 100_000
_TERMS = (5, 7, 11)
_CHECKED = 64
_BLOCK = 8192


def interpolated(exact: Callable[[Floats], Floats], xy: Floats) -> Floats:
    """`exact(xy)`: by a polynomial over the points' box, if one matches it there."""
    if len(xy) < _FEWEST_POINTS:
        return exact(xy)
    low, high = (np.array([end(axis) for axis in xy.T]) for end in (np.min, np.max))
    middle, half = (low + high) / 2, np.maximum((high - low) / 2, 1e-9)
    probes = middle + half * _grid(np.linspace(-1, 1, _CHECKED))
    truth = exact(probes)
    for terms in _TERMS if np.isfinite(truth).all() else ():
        nodes = np.polynomial.chebyshev.chebpts2(terms)
        values = exact(middle + half * _grid(nodes)).T.reshape(2, terms, terms)
        inverse = np.linalg.inv(np.vander(nodes, increasing=True))
        with np.errstate(invalid="ignore"):
            factors = inverse @ values @ inverse.T
            if np.abs(_evaluate(factors, probes, middle, half) - truth).max() <= TOLERANCE:
                return _evaluate(factors, xy, middle, half)
    return exact(xy)


def _grid(ticks: Floats) -> Floats:
    return np.column_stack([np.repeat(ticks, len(ticks)), np.tile(ticks, len(ticks))])


def _evaluate(factors: Floats, xy: Floats, middle: Floats, half: Floats) -> Floats:
    """Σ_ab factors_kab · u^a · v^b for k = 0, 1, in blocks that stay in the processor's cache."""
    result, terms = np.empty((2, len(xy))), factors.shape[1]
    for start in range(0, len(xy), _BLOCK):
        block = slice(start, start + _BLOCK)
        powers = np.ones((terms, *xy[block].T.shape))
        powers[1] = (xy[block].T - middle[:, None]) / half[:, None]
        for degree in range(2, terms):
            np.multiply(powers[degree - 1], powers[1], out=powers[degree])
        np.einsum("kan,an->kn", factors @ powers[:, 1], powers[:, 0], out=result[:, block])
    return result.T
