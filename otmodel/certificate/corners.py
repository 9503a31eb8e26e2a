"""The checker's bound on one box, and the μ and ν that make it highest.

That bound is the least of up to 16 linear functions, so it is concave in (μ, ν). Each trial cuts
off the half-plane that cannot be much better, and the next is the middle of what is left.
No bound rests on anything here.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from otmodel.problem.arrays import Floats
from otmodel.runtime.kernels import uncounted

# The rows of a table of points. A point's term is at most its CEILING, which is 0 unless it is
# taken. Its losses at the corners come last.
WEIGHT, PRICE, CEILING, LOSSES = range(4)
ITEM_ROWS, TAKEN = LOSSES + 8, 1e300
# The rows of a table of loads: M, S and its slope, and C and its slope.
LOAD, SCALE, SCALE_SLOPE, COST, COST_SLOPE = range(5)
# A search makes at most TRIALS. Each is in the least rectangle around the best one that has room.
# Its sides are these multiples of the multipliers' sizes, and grow by the factor GROWTH.
TRIALS, FIRST_RADIUS, LAST_RADIUS, GROWTH = 50, 0.4, 1e6, 12.0
# A search keeps two polygons, and the planes of its trials.
WORK = 3, TRIALS + 8, 3
# A bound is found to this share of its distance from the level.
LOOSENESS = 0.1


class Corners(NamedTuple):
    """The first `count` of the `items`, at so many `corners`, and for loads from `a` to `b`.

    S and C are `scale` and `cost` at a, and have the slopes `rise` and `charge`.
    """

    items: Floats
    count: int  # type: ignore[assignment]
    corners: int
    a: float
    b: float
    scale: float
    rise: float
    cost: float
    charge: float
    cap: float


class Search(NamedTuple):
    """A bound need not pass `enough`, and is wanted to the `accuracy` only near the `level`.

    The first steps of μ and ν are about their own sizes, plus these units.
    """

    level: float
    enough: float
    accuracy: float
    mu_unit: float
    nu_unit: float


@uncounted
def bound_at(box: Corners, mu: float, nu: float) -> tuple[float, float, float, float]:
    """Compute the bound, its slopes in μ and ν, and the load of the cell at the lowest corner."""
    least, lowest, load, paid = np.inf, 0, box.a, nu * box.cap if nu > 0 else 0.0
    for end in range(1 + (box.b > box.a)):
        width = end * (box.b - box.a)
        scale = (1 + nu) * (box.scale + box.rise * width)
        constant = box.cost + box.charge * width + mu * (box.a + width) - paid
        for corner in range(box.corners):
            value = constant + _saved(box.items, box.count, corner, scale, mu)
            if value < least:
                least, lowest, load = value, corner, box.a + width
    scale = box.scale + box.rise * (load - box.a)
    taken, loss = _cell(box.items, box.count, lowest, (1 + nu) * scale, mu)
    return least, load - taken, scale * loss - box.cap if box.cap < np.inf else 0.0, taken


@uncounted
def highest(
    box: Corners, search: Search, mu: float, nu: float, work: Floats
) -> tuple[float, float, float]:
    """Raise the bound from this μ and ν. Return it, with the μ and ν that give it.

    `work` has the shape WORK.
    """
    best, mu_trial, nu_trial, planes = -np.inf, mu, nu, work[2]
    for trial in range(TRIALS):
        value, by_mu, by_nu, _ = bound_at(box, mu_trial, nu_trial)
        if value > best:
            best, mu, nu = value, mu_trial, nu_trial
        if not -np.inf < best < search.enough:
            break
        planes[trial, 0], planes[trial, 1] = by_mu, by_nu
        planes[trial, 2] = value - by_mu * mu_trial - by_nu * nu_trial
        wanted = best + max(search.accuracy, LOOSENESS * abs(search.level - best))
        size, radius = 0, FIRST_RADIUS
        while size == 0 and radius < LAST_RADIUS:
            wide, tall = radius * (abs(mu) + search.mu_unit), radius * (nu + search.nu_unit)
            for vertex in range(4):
                work[0, vertex, 0] = mu + (wide if vertex >= 2 else -wide)
                work[0, vertex, 1] = nu + tall if 1 <= vertex <= 2 else max(nu - tall, 0.0)
            size, radius = 4, radius * GROWTH
            for turn in range(trial + 1):
                by_mu, by_nu, height = planes[turn, 0], planes[turn, 1], planes[turn, 2]
                size, mu_trial, nu_trial = _cut(work, turn % 2, size, by_mu, by_nu, wanted - height)
        if size == 0:
            break
    return best, mu, nu


@uncounted
def _cut(
    polygons: Floats, side: int, size: int, by_mu: float, by_nu: float, floor: float
) -> tuple[int, float, float]:
    """Keep the part of one polygon with by_mu·μ + by_nu·ν ≥ `floor`, as the other one.

    Return the number of its vertices, and their mean.
    """
    kept, mu_sum, nu_sum = 0, 0.0, 0.0
    for vertex in range(size):
        mu, nu = polygons[side, vertex, 0], polygons[side, vertex, 1]
        following = (vertex + 1) % size
        mu_step, nu_step = polygons[side, following, 0] - mu, polygons[side, following, 1] - nu
        height, rise = by_mu * mu + by_nu * nu - floor, by_mu * mu_step + by_nu * nu_step
        for is_crossing in range(2):
            is_kept = (height >= 0) != (height + rise >= 0) if is_crossing else height >= 0
            if is_kept and kept < polygons.shape[1]:
                share = -height / rise if is_crossing else 0.0
                polygons[1 - side, kept, 0] = mu + share * mu_step
                polygons[1 - side, kept, 1] = nu + share * nu_step
                mu_sum, nu_sum = mu_sum + mu + share * mu_step, nu_sum + nu + share * nu_step
                kept += 1
    return kept, mu_sum / max(kept, 1), nu_sum / max(kept, 1)


# These sums may be taken in any order, which makes them several times as fast.
@partial(uncounted, fastmath=True)
def _saved(items: Floats, count: int, corner: int, scale: float, mu: float) -> float:
    """Sum the terms of the points in the best cell at a corner."""
    weights, prices, ceilings = items[WEIGHT], items[PRICE], items[CEILING]
    losses, total = items[LOSSES + corner], 0.0
    for item in range(count):
        total += weights[item] * min(scale * losses[item] - prices[item] - mu, ceilings[item])
    return total


@partial(uncounted, fastmath=True)
def _cell(items: Floats, count: int, corner: int, scale: float, mu: float) -> tuple[float, float]:
    """Sum the load and the losses of the best cell at a corner."""
    weights, prices, ceilings = items[WEIGHT], items[PRICE], items[CEILING]
    losses, load, loss = items[LOSSES + corner], 0.0, 0.0
    for item in range(count):
        weight = weights[item] * (scale * losses[item] - prices[item] - mu < ceilings[item])
        load, loss = load + weight, loss + weight * losses[item]
    return load, loss
