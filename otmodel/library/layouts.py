"""Where the points and the UAV sites of each family lie.

A change here changes published instances. Coordinates are rounded to centimetres before anything
depends on them, so that the last bit of a platform's sine or logarithm does not show.
"""

import math
from collections.abc import Callable

import numpy as np

from otmodel.library.stream import Stream, on_circle
from otmodel.problem.arrays import Bools, Floats

SPACING = 500.0  # metres per UAV, along a side
KMEANS_SAMPLE = 20_000
KMEANS_ROUNDS = 100


# Two tables of rows (x, y), in metres.
PointsAndSites = tuple[Floats, Floats]
LayoutRule = Callable[[Stream, Floats, int], PointsAndSites]


def city(stream: Stream, weights: Floats, uavs: int) -> PointsAndSites:
    """Draw Gaussian hotspots over an even background, mirrored at the square's edges."""
    count, hotspots, side = len(weights), max(2, uavs // 2), SPACING * math.sqrt(uavs)
    centres = stream.pairs("centres", hotspots, 0.1, 0.9)
    sigmas = stream.uniform("sigmas", hotspots, 0.03, 0.12)
    home = stream.choices("homes", count, hotspots)
    clustered = centres[home] + sigmas[home, None] * stream.normal_pairs("offsets", count)
    unit = np.where(_tenths(7, count)[:, None], clustered, stream.pairs("background", count))
    points = _rounded(side * _mirrored(unit))
    return points, _kmeans(stream, points[:KMEANS_SAMPLE], weights[:KMEANS_SAMPLE], uavs)


def lattice(stream: Stream, weights: Floats, uavs: int) -> PointsAndSites:
    """Put points on a square lattice, and sites on its nodes and midpoints: distances tie."""
    count = len(weights)
    columns = math.isqrt(count - 1) + 1
    row, column = np.divmod(np.arange(count), columns)
    half_step = math.ceil(SPACING * math.sqrt(uavs) / columns / 2 * 4) / 4
    nodes = np.column_stack([2 * column + 1, 2 * row + 1])
    sites = np.rint(_equal_parts(uavs) * (nodes.max(axis=0) + 1))
    return half_step * nodes, half_step * sites


def corridor(stream: Stream, weights: Floats, uavs: int) -> PointsAndSites:
    """Draw a winding road with half of its users in jams, and sites at equal steps along it."""
    count, jams, length = len(weights), max(1, uavs // 3), SPACING * uavs
    centres = stream.uniform("centres", jams, 0.1, 0.9)
    sigmas = stream.uniform("sigmas", jams, 100, 400) / length
    home = stream.choices("homes", count, jams)
    along, across = stream.normal_pairs("offsets", count).T
    jammed = centres[home] + sigmas[home] * along
    x = length * _mirrored(np.where(_tenths(5, count), jammed, stream.uniform("traffic", count)))
    stops = SPACING * (np.arange(uavs) + 0.5)
    points = np.column_stack([x, _road(x) + 15 * across])
    return _rounded(points), _rounded(np.column_stack([stops, _road(stops)]))


def stadium(stream: Stream, weights: Floats, uavs: int) -> PointsAndSites:
    """Draw oval stands with one crowded end, and sites on a ring of 40 m over the pitch."""
    count = len(weights)
    home_end = stream.uniform("end", 1) + 0.08 * stream.normal_pairs("offsets", count)[:, 0]
    turns = np.where(_tenths(3, count), home_end, stream.uniform("turns", count))
    tiers = np.sqrt(stream.uniform("tiers", count, 0.25, 1.0))
    points = tiers[:, None] * on_circle(turns) * [150, 110]
    return _rounded(points), _rounded(40 * on_circle(np.arange(uavs) / uavs))


def uniform(stream: Stream, weights: Floats, uavs: int) -> PointsAndSites:
    """Draw independent points, uniform over a square, and put sites at their k-means centres."""
    points = _rounded(SPACING * math.sqrt(uavs) * stream.pairs("points", len(weights)))
    return points, _kmeans(stream, points[:KMEANS_SAMPLE], weights[:KMEANS_SAMPLE], uavs)


def _tenths(share: int, count: int) -> Bools:
    """Mark `share` of every ten points, so that any prefix is a fair sample."""
    return np.arange(count) % 10 < share


def _mirrored(unit: Floats) -> Floats:
    """Fold numbers into [0, 1] by mirroring them at its ends."""
    return np.asarray(1 - np.abs(unit % 2 - 1))


def _rounded(metres: Floats) -> Floats:
    return np.rint(100 * metres) / 100 + 0.0  # adding 0 turns −0 into 0


def _road(x: Floats) -> Floats:
    return np.asarray(150 * np.sin(x / 500))


def _equal_parts(count: int) -> Floats:
    """Compute the centres of `count` parts of the unit square, in rows of nearly equal length."""
    rows = np.array_split(np.arange(count), math.isqrt(count))
    return np.array(
        [
            ((place + 0.5) / len(row), (level + 0.5) / len(rows))
            for level, row in enumerate(rows)
            for place in range(len(row))
        ]
    )


def _kmeans(stream: Stream, points: Floats, weights: Floats, count: int) -> Floats:
    """Run Lloyd's method from a k-means++ start, in arithmetic that IEEE 754 fixes to the bit."""
    centres = _spread_seeds(stream, points, weights, count)
    for _ in range(KMEANS_ROUNDS):
        nearest = np.argmin([_squared_distances(points, centre) for centre in centres], axis=0)
        mass = np.bincount(nearest, weights, count)[:, None]
        moments = np.column_stack([np.bincount(nearest, weights * v, count) for v in points.T])
        moved = _rounded(np.divide(moments, mass, out=centres.copy(), where=mass > 0))
        if (moved == centres).all():
            break
        centres = moved
    return centres


def _spread_seeds(stream: Stream, points: Floats, weights: Floats, count: int) -> Floats:
    seeds, odds, squared = [], weights, np.full(len(points), np.inf)
    for draw in stream.uniform("seeds", count):
        cumulative = np.cumsum(odds)
        seeds.append(points[np.searchsorted(cumulative, draw * cumulative[-1])])
        squared = np.minimum(squared, _squared_distances(points, seeds[-1]))
        odds = weights * squared
    return np.array(seeds)


def _squared_distances(points: Floats, centre: Floats) -> Floats:
    east, north = points[:, 0] - centre[0], points[:, 1] - centre[1]
    return np.asarray(east * east + north * north)
