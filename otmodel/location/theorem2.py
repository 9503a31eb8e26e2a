"""Theorem 2 of the paper, with its coefficients corrected.

It fits the probability of a line of sight by f1(h)·r² + f2(h). That turns the path loss into the
surrogate (r² + h²)(q + λr²), whose gradient is a pair of cubics. The fit is made for the paper's
channel, 100 to 2000 m of altitude and 1000 m of range. It is poor even there, and the root that
is found may be a maximum.
"""

import numpy as np

from otmodel.location.cell import Cell
from otmodel.problem.arrays import Floats
from otmodel.problem.channel import CHANNELS
from otmodel.problem.errors import InputError

ETA = 100.0
NEWTON_STEPS = 50


def surrogate_terms(altitude: float) -> tuple[float, float]:
    """Compute the surrogate's q and λ at this altitude."""
    f1 = -1e-11 * altitude**2 + 15e-9 * altitude - 57e-7
    f2 = 2.37e-7 * altitude**2 - 5.24e-4 * altitude + 1.32
    return ETA + (1 - ETA) * f2, (1 - ETA) * f1


def cubic(along: Floats, squared_across: Floats, weights: Floats, altitude: float) -> Floats:
    """Compute a1 to a4 from the points' x and v = (y − y_i)², or b1 to b4 with the axes swapped."""
    q, lam = surrogate_terms(altitude)
    x, level = along, 2 * q + 2 * lam * altitude**2 + 4 * lam * squared_across
    terms = [
        np.full_like(x, 4 * lam),
        -12 * lam * x,
        level + 12 * lam * x * x,
        -(level + 4 * lam * x * x) * x,
    ]
    return np.array([(weights * term).sum() for term in terms])


def newton_root(cell: Cell, altitude: float) -> Floats:
    """Find the (x, y) at which both cubics vanish, by Newton-Raphson from the centroid."""
    if cell.channel != CHANNELS["paper"]:
        raise InputError("the location rule 'newton' is fitted to the channel 'paper' alone")
    points, root = cell.xy - cell.centroid[:, None], np.zeros(2)
    resolution = 1e-12 * cell.spread(cell.centroid)
    for _ in range(NEWTON_STEPS):
        values, jacobian = _system(points, cell.weights, root, altitude)
        step = np.linalg.lstsq(jacobian, values)[0]
        root -= step
        if np.hypot(*step) <= resolution:
            break
    return cell.centroid + root


def _system(points: Floats, weights: Floats, at: Floats, altitude: float) -> tuple[Floats, Floats]:
    """Compute (g1, g2) and its Jacobian."""
    offsets = points - at[:, None]
    cubics = [cubic(points[axis], offsets[1 - axis] ** 2, weights, altitude) for axis in (0, 1)]
    values = np.array(list(map(np.polyval, cubics, at)))
    by_x, by_y = map(np.polyval, map(np.polyder, cubics), at)
    mixed = 8 * surrogate_terms(altitude)[1] * (weights * offsets[0] * offsets[1]).sum()
    return values, np.array([[by_x, mixed], [mixed, by_y]])
