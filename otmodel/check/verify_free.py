"""The certificate checker for free positions. `python verify_free.py proof.npz` needs only numpy,
and verify.py beside it.

For any prices π, the cost is at least Σ_j w_j π_j plus, for each station, the least value of

    f(x, q) = S(M)·A(q) + C(M) − Σ_j w_j π_j x_j

over its cells x and its positions q. A certificate gives the prices, and cuts all positions and
loads into boxes, on each of which f is bounded at 16 corners. It may first branch on the number of
UAVs in a region, or on their common altitude. The checker makes the children and the boxes itself,
so they cover everything, and any numbers at all give a valid bound.
docs/certificates.md derives the steps and the allowance for rounding, and describes the file.
"""

import sys
from collections.abc import Iterator, Mapping
from functools import lru_cache
from itertools import islice, product
from typing import NamedTuple

import numpy as np

if __package__:
    from otmodel.check import verify
else:
    import verify  # type: ignore[import-not-found, no-redef]

Array = verify.Array

PRICE, BRANCH_ON_COUNT, BRANCH_ON_ALTITUDE = range(3)
# A box is cut across one of the four axes, or has a point taken and left, or is bounded.
X, Y, ALTITUDE, LOAD, POINT, BOUNDED = range(6)
# A row on this station counts all new UAVs.
ALL_NEW = -1
# The elevations are cut into so many bins, and each of those into so many cells.
BINS, CELLS = 1024, 512
# Limits on a file: its points, its boxes times those, and the cuts above a box. Then the entries of
# a block.
MOST_POINTS, MOST_PAIRS, MOST_CUTS, BLOCK = 10_000, 2e9, 1000, 30_000
# A box takes as long as this many more points do.
BOX_POINTS = 150
# Proof constants: the share by which an altitude may pass its limits, and the metres and the share
# of its coordinates by which an edge is widened.
ALTITUDE_MARGIN, EDGE_MARGIN, EDGE_ROUNDING = 1e-11, 1e-6, 4e-15
# A length that keeps 0 out of a divisor, and a bound below which rounding errors are not relative.
TINY, UNDERFLOW = 1e-150, 1e-280

CORNERS = np.array([(1, *signs) for signs in product((-1.0, 1.0), repeat=3)])
EVERYWHERE = np.array([[-np.inf] * 4, [np.inf] * 4])


class Row(NamedTuple):
    """`sign` times the number of these `stations` that serve in the `region` is at most `limit`.

    A region, like a box, holds the (x, y, h, load) above its first row and up to its second.
    """

    stations: Array
    region: Array
    sign: float
    limit: float


class Node(NamedTuple):
    """The solutions that keep the `rows`, and have their new UAVs within these `altitudes`."""

    rows: tuple[Row, ...]
    altitudes: tuple[float, float]


class Box(NamedTuple):
    """A box's two `ends`, its μ and ν, and the points that all of its cells take and leave."""

    ends: tuple[float, ...]
    mu: float
    nu: float
    taken: tuple[int, ...]
    left: tuple[int, ...]


@lru_cache(maxsize=4)
def plane_table(channel: tuple[float, ...]) -> Array:
    """Find β ≥ 0 and γ with N(r, h) ≥ β·r + γ·h, for each range of bins of s = h / (r + h).

    N is L^(1/α), which doubles with r and h. So it is enough that the line β·(1 − s) + γ·s lies
    below N(1 − s, s). Entry [:, (b − a) // 2, a + b] is for the bins from a to b.
    """
    s = np.linspace(0, 1, BINS * CELLS + 1)
    length = np.hypot(1 - s, s)
    gain = verify.path_loss(1 - s, s, {"channel": np.array(channel)}) ** (1 / channel[4]) / length
    # In a cell, the gain is least at the far end, and the length sags by less than its width².
    sagged = length - (BINS * CELLS) ** -2.0
    near, far = ((ends * gain[1:]).reshape(BINS, CELLS) for ends in (sagged[:-1], sagged[1:]))
    # Scale each bin's chord down until it is below both ends of all its cells.
    chord = np.linspace(near[:, 0], far[:, -1], CELLS + 1, axis=1)
    lowered = np.minimum(near / chord[:, :-1], far / chord[:, 1:]).min(axis=1)
    left, right = near[:, 0] * lowered, far[:, -1] * lowered
    # Take the line through the middle bins of each range, and scale it likewise.
    sums, further = np.arange(2 * BINS - 1), np.arange(BINS // 2)[:, None]
    first, last = sums // 2, (sums + 1) // 2
    slope = (right[last] - left[first]) * BINS / (last - first + 1)
    beta = np.maximum(left[first] - slope * first / BINS, 0)
    gamma = np.where(beta > 0, beta + slope, right[last] * BINS / (last + 1))
    excess, rounding = np.zeros((len(further), len(sums))), 1e-14 * (beta + abs(gamma))
    for bins in ((first - further).clip(min=0), (last + further).clip(max=BINS - 1)):
        for at, floor in ((bins / BINS, left[bins]), ((bins + 1) / BINS, right[bins])):
            excess = np.maximum(excess, (beta * (1 - at) + gamma * at + rounding) / floor)
    return np.asarray(np.array([[beta], [gamma]]) / np.maximum.accumulate(excess))


class Deployment:
    """A `problem` whose new UAVs are free. Stations that are alike have one of the `kinds`.

    A kind is named by its first station. Each station has a box of `room`, which holds a best place
    for it and all its loads. `idle` is what it costs if it serves nobody.
    """

    def __init__(self, problem: verify.Problem) -> None:
        data, size = problem.data, len(problem.loss)
        self.problem, self.xy, self.border = problem, data["points"][:, :2], data["border"]
        roams, low, high, self.is_common, self.is_enclosed = data["freedom"].tolist()
        verify.require(len(self.xy) <= MOST_POINTS, f"it has more than {MOST_POINTS} points")
        verify.require(len(data["losses"]) == 0, "free positions need a built-in channel")
        verify.require(data["channel"][2] <= data["channel"][3], "its path loss must rise with r")
        verify.require(0 <= low <= high <= 1e30, "its altitudes are invalid")
        verify.require(abs(self.border) <= 1e30, "its border is invalid")
        self.table, self.exponent = plane_table(tuple(data["channel"].tolist())), data["channel"][4]
        self.is_new = (np.arange(size) >= data["existing"]) & ~problem.is_rest
        self.root = Node((), (low * (1 - ALTITUDE_MARGIN), high * (1 + ALTITUDE_MARGIN)))
        self.room, ground = np.zeros((size, 2, 4)), np.r_[self.xy, self.border.reshape(-1, 2)]
        self.room[~problem.is_rest, :, :LOAD] = data["sites"][:, None, :LOAD]
        self.room[:, 1, LOAD] = problem.root.high.clip(max=problem.total * problem.lenient)
        self.room[self.is_new, :, ALTITUDE] = self.root.altitudes
        if roams:
            # To move into this box shortens every ground distance, and enters no no-fly area.
            self.room[self.is_new, :, :ALTITUDE] = ground.min(axis=0), ground.max(axis=0)
        self.idle = np.where(self.is_new, 0.0, problem.costs[:size, 0])
        growth = problem.growth * problem.cost.startswith("shannon")
        traits = np.c_[self.room.reshape(size, -1), growth, problem.cap, problem.costs[:size]]
        weights, names = (
            np.resize(problem.weights, size),
            np.where(self.is_new, -1, np.arange(size)),
        )
        traits = np.c_[traits, weights, names]
        _, first, kinds = np.unique(traits, axis=0, return_index=True, return_inverse=True)
        self.kinds = first[kinds.ravel()]

    def branched(self, node: Node, step: Array) -> list[Node]:
        """Make two nodes that cover this one."""
        kind, station, value = step[:3].tolist()
        if kind == BRANCH_ON_ALTITUDE:
            verify.require(self.is_common, "it branches on the altitude, which is not common")
            (low, high), value = node.altitudes, float(np.clip(value, *node.altitudes))
            return [node._replace(altitudes=ends) for ends in ((low, value), (value, high))]
        verify.require(verify.is_index(step[1] + 1, len(self.kinds) + 1), "an unknown station")
        verify.require(len(node.rows) < verify.MOST_ROWS, "it has too many rows")
        stations = self.is_new if station == ALL_NEW else self.kinds == self.kinds[int(station)]
        region = step[3:].reshape(2, 4)
        region = np.where(abs(region) < verify.LARGEST_NUMBER, region, np.copysign(np.inf, region))
        sides = Row(stations, region, 1, value // 1), Row(stations, region, -1, -(value // 1) - 1)
        return [node._replace(rows=(*node.rows, row)) for row in sides]

    def within(self, node: Node, station: int, boxes: Array) -> Array:
        """Cut boxes down to the station's room. Their loads move inwards to any whole steps."""
        room, step, error = self.room[station].copy(), self.problem.step, self.problem.error
        if self.is_new[station]:
            room[:, ALTITUDE] = node.altitudes
        low, high = np.maximum(boxes[:, 0], room[0]), np.minimum(boxes[:, 1], room[1])
        a, b = low[:, LOAD] * (1 - error), high[:, LOAD] * (1 + error)
        if step:
            a, b = np.ceil(a / step) * step * (1 - error), np.floor(b / step) * step * (1 + error)
        low[:, LOAD], high[:, LOAD] = a, b
        return np.stack([low, high], axis=1)

    def charges(self, node: Node, sigma: Array, station: int, boxes: Array) -> Array:
        """Compute the least that the rows charge the station anywhere in each box."""
        paid, low, high = np.zeros(len(boxes)), boxes[:, 0], boxes[:, 1]
        for (stations, (start, end), sign, _), price in zip(node.rows, sigma, strict=True):
            is_inside = ((start <= low) & (high <= end)).all(axis=1)
            may_meet = ((start < high) & (low < end)).all(axis=1)
            paid += stations[station] * sign * price * (is_inside if sign > 0 else may_meet)
        return paid

    def is_forbidden(self, centre: Array, half: Array) -> Array:
        """Mark the boxes that no edge of the border meets, and whose centres are forbidden."""
        start, end = self.border[:, :2], self.border[:, 2:]
        along, offset = end - start, centre[:, None, :2] - start
        half = half[:, None, :2] + EDGE_MARGIN + EDGE_ROUNDING * (abs(start) + abs(end))
        side = along[:, 0] * offset[..., 1] - along[:, 1] * offset[..., 0]
        meets = (abs(offset - along / 2) <= half + abs(along) / 2).all(axis=2)
        meets &= abs(side) <= (abs(along[:, ::-1]) * half).sum(axis=2)
        is_crossed = (start[:, 1] > centre[:, [Y]]) != (end[:, 1] > centre[:, [Y]])
        is_inside = (is_crossed & (side * along[:, 1] > 0)).sum(axis=1) % 2 == 1
        return np.asarray(~meets.any(axis=1) & (is_inside != bool(self.is_enclosed)))

    def planes(self, centre: Array, half: Array, points: Array) -> tuple[Array, Array, Array]:
        """Put an affine function below each point's L on each box.

        Return its value at the centre with its change up to each face (4 × boxes × points), its
        least value, and the least ground distance.
        """
        (x, y, h), (wide, deep, tall) = centre.T[:, :, None], half.T[:, :, None]
        east, north, error = x - self.xy[points, X], y - self.xy[points, Y], self.problem.error
        across, along = abs(east), abs(north)
        r = np.sqrt(east * east + north * north)
        nearest = np.sqrt(np.maximum(across - wide, 0) ** 2 + np.maximum(along - deep, 0) ** 2)
        farthest = r + np.hypot(wide, deep)
        low, high = np.maximum(h - tall, 0), h + tall
        first = (low * (BINS * (1 - error)) / (farthest + (low + TINY))).astype(int)
        last = (high * (BINS * (1 + error)) / (nearest + np.maximum(high, TINY))).astype(int)
        last = np.minimum(last, BINS - 1)
        entry = ((last - first) >> 1) * (2 * BINS - 1) + first + last
        beta, gamma = (table.take(entry, mode="clip") for table in self.table)
        # r is convex, so it lies above its tangent. So does N^α, at any N0 ≥ 0.
        steep, rising = beta / np.maximum(r, TINY), abs(gamma)
        middle = beta * r + gamma * h - error * (beta * farthest + rising * high)
        least = middle - steep * (across * wide + along * deep) - rising * tall
        # This N0 keeps the tangent clear of 0, where a large S would magnify its rounding error.
        touching = np.maximum(np.minimum(middle, (1 + 1 / self.exponent) * least), 0)
        slope = touching ** (self.exponent - 1)
        offset, slope = (1 - self.exponent) * slope * touching, self.exponent * slope
        steep *= slope
        terms = offset + slope * middle, steep * east * wide, steep * north * deep
        return np.array([*terms, slope * gamma * tall]), offset + slope * least, nearest

    def links(self, station: int, boxes: Array, points: Array) -> tuple[Array, Array, Array]:
        """Bound what a unit of load adds to the station's N0·A, in the form of `planes`.

        The last array marks the points that it may reach from somewhere in the box.
        """
        problem, shape = self.problem, (len(boxes), len(points))
        if not self.is_new[station]:
            least, allowed = problem.loss[station, points], problem.root.allowed[station, points]
            least = np.broadcast_to(least, shape)
            return np.multiply.outer([1, 0, 0, 0], least), least, np.broadcast_to(allowed, shape)
        terms, least, nearest = self.planes(*self._spans(boxes), points)
        allowed = problem.reaches(nearest, least)
        if len(problem.data["utility"]):
            least = problem.tolls(least)
            terms = np.multiply.outer([1, 0, 0, 0], least)
        factor = problem.weights[station] * problem.per_loss[points]
        return terms * factor, least * factor, allowed

    def _spans(self, boxes: Array) -> tuple[Array, Array]:
        """Compute each box's centre in (x, y, h), and half of its sides with room for rounding."""
        low, high = boxes[:, 0, :LOAD], boxes[:, 1, :LOAD]
        centre = (low + high) / 2
        return centre, np.maximum(high - centre, centre - low) * (1 + self.problem.error)

    @np.errstate(all="ignore")
    def bounds(self, node: Node, station: int, prices: Array, block: list[Box]) -> Array:
        """Bound f, with the rows' charges, on each box of a block.

        For loads from a to b, let t and u be the tangents of S and C at a, and ℓ_j ≤ L_j affine:

            F(m, q) = (1 + ν)·t(m)·Σ_j w_j x_j ℓ_j(q) − ν·cap + u(m) − Σ_j w_j π_j x_j + μ·(m − M)

        is at most f at m = M. It is affine in m and in q, so it is least at a corner. There it is
        linear in x, and least at the points whose own terms are negative.
        """
        problem, (prices, sigma) = self.problem, np.split(prices, [len(self.xy)])
        given = np.array([box.ends for box in block]).reshape(-1, 2, 4)
        boxes, cap = self.within(node, station, given), problem.cap[station]
        mu, nu = np.array([(box.mu, box.nu) for box in block]).T
        nu, loads = np.maximum(nu, 0) * (cap < np.inf), boxes[:, :, LOAD].T
        at, paid = (np.full(len(block), station), loads[0]), np.where(nu > 0, nu * cap, 0)
        value, slope = problem.tangent(*at)
        scale = (1 + nu) * (value + slope * (loads - loads[0]))
        value, slope = problem.overhead(*at)
        constant = value + slope * (loads - loads[0]) + mu * loads - paid
        constant -= (
            2 * problem.error * (problem.loads @ abs(prices) + abs(mu) * problem.total + paid)
        )

        points = np.arange(len(prices))
        terms, least, allowed = self.links(station, boxes, points)
        weights, ceilings = problem.loads * allowed, np.zeros(least.shape)
        if not problem.split:
            weights *= problem.loads <= loads[1, :, None]
        for row, box in enumerate(block):
            if box.taken or box.left:
                ceilings[row, list(box.taken)], weights[row, list(box.left)] = np.inf, 0
        # Only the pairs that can be negative, or are taken, have a part. Each box keeps one.
        income = prices + mu[:, None]
        lowest = np.minimum(scale[0, :, None] * least, scale[1, :, None] * least) - income
        has_part = ~(lowest >= ceilings) & (weights > 0)
        has_part[:, 0] = True
        pairs, sizes = np.flatnonzero(has_part), has_part.sum(axis=1)
        costs = scale.repeat(sizes, axis=1)[:, None] * (CORNERS @ terms.reshape(4, -1)[:, pairs])
        costs -= income.take(pairs)
        np.minimum(costs, ceilings.take(pairs), out=costs)
        costs *= weights.take(pairs)
        sums = np.add.reduceat(costs, np.cumsum(sizes) - sizes, axis=2)
        found = (constant + sums.min(axis=1)).min(axis=0) + self.charges(
            node, sigma, station, given
        )
        found[~np.isfinite(found)] = -np.inf
        is_empty = (boxes[:, 0] > boxes[:, 1]).any(axis=1)
        if self.is_new[station] and len(self.border):
            is_empty |= self.is_forbidden(*self._spans(boxes))
        return np.where(is_empty, np.inf, found)

    def walk(self, cuts: Iterator[list[float]]) -> Iterator[Box]:
        """Follow the cuts of one station depth first, and yield the boxes that they leave.

        These cover all of space. One that the cuts never reach is yielded as it is.
        """
        waiting = [Box(tuple(EVERYWHERE.ravel().tolist()), 0.0, 0.0, (), ())]
        while waiting:
            ends, _, _, taken, left = waiting.pop()
            kind, value, nu = next(cuts, (BOUNDED, 0.0, 0.0))
            if kind == BOUNDED:
                yield Box(ends, value, nu, taken, left)
                continue
            if len(waiting) + len(taken) + len(left) > MOST_CUTS:
                raise verify.Refused("its boxes are cut too often")
            if kind == POINT:
                waiting.append(Box(ends, 0.0, 0.0, taken, (*left, int(value))))
                waiting.append(Box(ends, 0.0, 0.0, (*taken, int(value)), left))
                continue
            for side in (int(kind), int(kind) + 4):
                waiting.append(Box((*ends[:side], value, *ends[side + 1 :]), 0.0, 0.0, taken, left))

    def total(self, node: Node, prices: Array, least: Array) -> float:
        """Bound the cost by the `prices`, and the `least` value of each station that serves."""
        problem, (prices, sigma) = self.problem, np.split(prices, [len(self.xy)])
        values = np.minimum(least, self.idle)
        flying = np.sort(values[self.is_new])[: problem.count - (~self.is_new).sum()]
        limits = np.array([row.limit for row in node.rows])
        terms = np.r_[problem.loads * prices, values[~self.is_new], flying, -sigma * limits]
        bound = terms.sum() - problem.error * (abs(terms).sum() + len(values) * sigma.sum())
        return float(bound) if bound > UNDERFLOW else 0.0

    def priced(self, node: Node, prices: Array, cuts: Array) -> float:
        """Bound the node's cost. The `cuts` are those of each kind in turn."""
        prices = np.r_[prices[: len(self.xy)], prices[len(self.xy) :].clip(min=0)]
        rows = (
            row for part in np.array_split(cuts, len(cuts) // BLOCK + 1) for row in part.tolist()
        )
        least, size = np.full(len(self.kinds), np.inf), BLOCK // (len(self.xy) + len(self.border))
        for kind in np.unique(self.kinds).tolist():
            boxes = self.walk(rows)
            while block := list(islice(boxes, size + 1)):
                least[kind] = min(least[kind], self.bounds(node, kind, prices, block).min())
        verify.require(next(rows, None) is None, "it has boxes beyond its last one")
        return self.total(node, prices, least[self.kinds])


@np.errstate(all="ignore")
def replay(deployment: Deployment, proof: Mapping[str, Array]) -> float:
    """Follow the steps of a proof depth first, and return the bound on the cost that they prove.

    Pricing ends a node, and a node that the steps never reach has the bound 0.
    """
    steps, prices, cuts = (proof[name] for name in ("free_steps", "free_prices", "boxes"))
    numbers = [(abs(table) <= verify.LARGEST_NUMBER).all() for table in (steps, prices, cuts)]
    verify.require(numbers, "its proof has a number that is not finite, or too large")
    verify.require(verify.is_index(steps[:, 0], 3), "it has a step of an unknown kind")
    verify.require(verify.is_index(cuts[:, 0], BOUNDED + 1), "it has a box of an unknown kind")
    points, size = cuts[cuts[:, 0] == POINT, 1], len(deployment.xy)
    verify.require(verify.is_index(points, size), "it names an unknown point")
    verify.require(not (len(points) and deployment.problem.split), "it decides a split point")
    boxes, walks = len(cuts), len(steps) * len(np.unique(deployment.kinds))
    work = boxes * (size + len(deployment.border) + BOX_POINTS) + walks * BLOCK
    verify.require(work <= MOST_PAIRS, "it has too many boxes")
    waiting, least = [deployment.root], np.inf
    for step in steps:
        verify.require(len(waiting) > 0, "it has steps beyond its last leaf")
        node = waiting.pop()
        if step[0] != PRICE:
            waiting += deployment.branched(node, step)[::-1]
            continue
        is_counted = verify.is_index(step[2], len(cuts) + 1) and size + len(node.rows) <= len(
            prices
        )
        verify.require(is_counted, "its steps miscount their data")
        own_prices, prices = np.split(prices, [size + len(node.rows)])
        own_cuts, cuts = np.split(cuts, [int(step[2])])
        least = min(least, deployment.priced(node, own_prices, own_cuts))
    return 0.0 if waiting else least


def verified_bound(instance: Mapping[str, Array], proof: Mapping[str, Array]) -> float:
    """Compute the bound on the objective that `proof` establishes for `instance`, anywhere."""
    question = verify.question_of(instance, proof)
    return question.answer(replay(Deployment(question.problem), proof))


def findings(data: Mapping[str, Array]) -> Iterator[str]:
    """Verify a file for its own copy of the instance, and say what it proves."""
    verify.require(len(data["free_steps"]), "it is about given sites: run verify.py")
    bound, (roams, low, high, is_common, is_enclosed) = verified_bound(data, data), data["freedom"]
    yield from verify.summary(data)
    ground = "anywhere on the ground" if roams else "above their sites"
    yield f"the new UAVs are {ground}, at {'one' if is_common else 'any'} h of {low:g} to {high:g}"
    if len(data["border"]):
        yield f"they are {'in' if is_enclosed else 'out'}side {len(data['border'])} edges of areas"
    if data["separation"]:
        yield "the bound leaves out the separation"
    yield verify.verdict(data, bound)


if __name__ == "__main__":
    sys.exit(verify.main(sys.argv[1:], findings))
