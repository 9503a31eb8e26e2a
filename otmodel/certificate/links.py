"""The checker's planes under one station's losses, as a kernel computes them for each box."""

from typing import NamedTuple

import numpy as np

from otmodel.certificate.corners import CEILING, LOSSES, PRICE, TAKEN, WEIGHT
from otmodel.check.verify_free import BINS, TINY, Deployment
from otmodel.problem.arrays import Floats, Ints
from otmodel.runtime.kernels import inlined, uncounted

# A box is flat if half of its height is at most this share of its altitude.
FLAT = 1e-9


class Links(NamedTuple):
    """A point's loss counts `factor` times. A station that does not move has its `held` losses.

    Those are inf where there is no link. The others are as in the checker's `Deployment`.
    `odd_power` holds α − 1 unless that is 0 or 1, since a mere test would not spare its slow power.
    """

    x: Floats
    y: Floats
    weights: Floats
    prices: Floats
    factor: Floats
    held: Floats
    table: Floats
    exponent: float
    odd_power: Floats
    max_range: float
    max_loss: float
    utility: Floats

    @staticmethod
    def of(deployment: Deployment, station: int, prices: Floats) -> "Links":
        problem, held, factor = deployment.problem, np.zeros(0), np.zeros(0)
        if deployment.is_new[station]:
            factor = problem.weights[station] * problem.per_loss
        else:
            held = np.where(problem.root.allowed[station], problem.loss[station], np.inf)
        (x, y), table = np.array(deployment.xy.T, order="C"), deployment.table.reshape(2, -1)
        far, lossy = (
            float(problem.data[name] * problem.lenient) for name in ("max_range", "max_loss")
        )
        utility, exponent = np.array(problem.data["utility"].T, order="C"), deployment.exponent
        shape = exponent, np.setdiff1d([exponent - 1], [0, 1])
        return Links(x, y, problem.loads, prices, factor, held, table, *shape, far, lossy, utility)


class Span(NamedTuple):
    """The centre of a box, half of each of its sides, and the most that a point in it may weigh.

    Unless it `heeds_reach`, it keeps the links that are too long.
    """

    x: float
    y: float
    h: float
    wide: float
    deep: float
    tall: float
    heaviest: float
    heeds_reach: bool


@uncounted
def least_losses(links: Links, span: Span, out: Floats) -> None:
    """Fill `out` with each point's least loss in the box, or inf if no cell there has it."""
    for point in range(len(out)):
        out[point] = _plane(links, span, point)[0]


@uncounted
def fill(
    links: Links, span: Span, points: Ints, decided: Ints, first: int, count: int, items: Floats
) -> int:
    """Write these of the `points` into the `items`, and return the number of distinct corners.

    A point is taken if it is `decided` to be 1, and left if −1.
    """
    # Along an axis on which the box is a point, one end is enough.
    flat = (span.wide == 0) + 2 * (span.deep == 0) + 4 * (span.tall <= FLAT * span.h)
    for item in range(first, count):
        point, row = points[item], LOSSES
        least, middle, east, north, up = _plane(links, span, point)
        items[WEIGHT, item] = links.weights[point] * (least < np.inf and decided[point] >= 0)
        items[PRICE, item], items[CEILING, item] = links.prices[point], TAKEN * (decided[point] > 0)
        for corner in range(8):
            if not corner & flat:
                offset = (east if corner & 1 else -east) + (north if corner & 2 else -north)
                items[row, item] = middle + offset + (up if corner & 4 else -up)
                row += 1
    return 8 >> ((flat & 1) + (flat >> 1 & 1) + (flat >> 2))


@inlined
def _plane(links: Links, span: Span, point: int) -> tuple[float, float, float, float, float]:
    """Compute the plane's least value, that at the centre, and its change up to each face."""
    if not 0 < links.weights[point] <= span.heaviest:
        return np.inf, 0.0, 0.0, 0.0, 0.0
    if len(links.held):
        loss = links.held[point]
        return loss, loss if loss < np.inf else 0.0, 0.0, 0.0, 0.0
    east, north = span.x - links.x[point], span.y - links.y[point]
    nearest = np.sqrt(max(abs(east) - span.wide, 0.0) ** 2 + max(abs(north) - span.deep, 0.0) ** 2)
    if span.heeds_reach and nearest > links.max_range:
        return np.inf, 0.0, 0.0, 0.0, 0.0
    r, low, high = np.sqrt(east**2 + north**2), max(span.h - span.tall, 0.0), span.h + span.tall
    first = int(low * BINS / (r + np.sqrt(span.wide**2 + span.deep**2) + low + TINY))
    last = min(int(high * BINS / (nearest + high + TINY)), BINS - 1)
    first = min(first, last)
    entry = ((last - first) >> 1) * (2 * BINS - 1) + first + last
    beta, gamma = links.table[0, entry], links.table[1, entry]
    middle, steep, up = beta * r + gamma * span.h, beta / max(r, TINY), gamma * span.tall
    east, north = steep * east * span.wide, steep * north * span.deep
    least = middle - abs(east) - abs(north) - abs(up)
    exponent = links.exponent
    touching = max(min(middle, (1 + 1 / exponent) * least), 0.0)
    slope = touching if exponent == 2 else 1.0
    for power in links.odd_power:
        slope = touching**power
    offset, slope = (1 - exponent) * slope * touching, exponent * slope
    least, middle, factor = offset + slope * least, offset + slope * middle, links.factor[point]
    if span.heeds_reach and least > links.max_loss:
        return np.inf, 0.0, 0.0, 0.0, 0.0
    if links.utility.shape[1]:
        least = middle = links.utility[1, 0] - links.utility[1, _last_below(links.utility, least)]
        slope = 0.0
    slope *= factor
    return factor * least, factor * middle, slope * east, slope * north, slope * up


@inlined
def _last_below(table: Floats, value: float) -> int:
    """Find the last column whose first row is at most `value`, or else the first column."""
    low, high = 0, table.shape[1]
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if table[0, middle] <= value else (low, middle)
    return low
