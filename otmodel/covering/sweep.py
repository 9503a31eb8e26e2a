"""Every largest set of points that one disc can cover.

The centres that cover a set form a convex region: the overlap of the discs around its points. The
region's eastern side is made of the eastern halves of their circles. Each other disc cuts an
interval from such a half, and a largest set shows where an interval starts and the next event is an
end. A region that is only partly allowed meets a border, whose edges are swept in the same way.

The radius is widened a little. Each region then holds a small ball, so one of its arcs is far
longer than the rounding of an angle, even where many circles meet in one point.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from otmodel.covering.sets import Sets
from otmodel.problem.airspace import Airspace
from otmodel.problem.arrays import Floats, Ints
from otmodel.runtime.clock import Clock

# Proof constant: the share by which the radius is widened.
WIDENING = 1e-10
# One batch of curves has about this many intervals.
BATCH = 40_000
# A half circle has about this many largest sets for each circle that crosses the whole.
PEAKS = 0.25


def disc_sets(
    xy: Floats, radius: float, airspace: Airspace, most_entries: float, clock: Clock
) -> Sets | None:
    """List the sets of the rows of `xy` that a disc covers from a centre in the `airspace`.

    Return None if the time runs out, or if the sweeps would yield well over `most_entries`.
    """
    radius, tree = max(radius * (1 + WIDENING), 1e-100), KDTree(xy)
    sample = xy[:: len(xy) // 100 + 1]
    held, crossed = (tree.query_ball_point(sample, k * radius, return_length=True) for k in (1, 2))
    if len(xy) * np.mean(PEAKS * crossed * held) > most_entries:
        return None
    batches = int(min(len(xy) * crossed.mean() // BATCH + 1, len(xy)))
    blocks, entries = [], 0
    for batch in range(batches):
        blocks.append(_on_circles(tree, np.arange(batch, len(xy), batches), radius, airspace))
        entries += blocks[-1].nnz
        if entries > 2 * most_entries or clock.should_stop():
            return None
    for block in _on_edges(xy, airspace.edges, radius):
        blocks.append(block)
        entries += block.nnz
        if entries > 2 * most_entries or clock.should_stop():
            return None
    return Sets.of(blocks).undominated(clock)


def _on_circles(tree: Any, centres: Ints, radius: float, airspace: Airspace) -> Any:
    """Sweep the eastern halves of the circles around the points `centres`."""
    xy = tree.data
    pairs = KDTree(xy[centres]).sparse_distance_matrix(tree, 2 * radius, output_type="ndarray")
    circle, point = pairs["i"], pairs["j"]
    east, north = (xy[point] - xy[centres[circle]]).T
    apart, towards = np.hypot(east, north), np.arctan2(north, east)
    half = np.where(apart > 0, np.arccos((apart / (2 * radius)).clip(max=1)), np.inf)
    starts, ends = (towards - half).clip(min=-np.pi / 2), (towards + half).clip(max=np.pi / 2)
    matrix, circle, angles = _deepest(circle, point, starts, ends, len(xy))
    if airspace.is_open:
        return matrix
    places = xy[centres[circle]] + radius * np.column_stack([np.cos(angles), np.sin(angles)])
    return matrix[airspace.allows(places)]


def _on_edges(xy: Floats, edges: Floats, radius: float) -> Iterator[Any]:
    """Sweep the `edges` of a border, a batch at a time."""
    step = BATCH // len(xy) + 1
    for first in range(0, len(edges), step):
        tails, heads = np.hsplit(edges[first : first + step], 2)
        lengths = np.hypot(*(heads - tails).T)[:, None]
        along, offsets = (heads - tails) / lengths, xy - tails[:, None]
        feet = offsets[..., 0] * along[:, :1] + offsets[..., 1] * along[:, 1:]
        aside = offsets[..., 0] * along[:, 1:] - offsets[..., 1] * along[:, :1]
        edge, point = np.nonzero(np.abs(aside) <= radius)
        half, foot = np.sqrt(radius**2 - aside[edge, point] ** 2), feet[edge, point]
        starts, ends = (foot - half).clip(min=0), np.minimum(foot + half, lengths[edge, 0])
        yield _deepest(edge, point, starts, ends, len(xy))[0]


def _deepest(
    curve: Ints, point: Ints, starts: Floats, ends: Floats, size: int
) -> tuple[Any, Ints, Floats]:
    """Find the largest sets of intervals that overlap on each curve, with a place where they do.

    Each interval lies on a `curve`, and belongs to a `point`. It holds a run of those places.
    """
    is_real = starts <= ends
    curve, point, count = np.tile(curve[is_real], 2), point[is_real], int(is_real.sum())
    events = np.concatenate([starts[is_real], ends[is_real]])
    order = np.lexsort((events, curve))  # stable, so at a tie the starts come first
    is_peak = np.zeros(2 * count, np.bool_)
    is_peak[:-1] = (order[:-1] < count) & (order[1:] >= count)
    passed = np.empty(2 * count, np.int32)
    passed[order] = np.cumsum(is_peak) - is_peak
    first, runs = passed[:count], passed[count:] - passed[:count]
    offsets = np.append(0, np.cumsum(runs)).astype(np.int32)
    peaks = np.arange(offsets[-1], dtype=np.int32) + np.repeat(first - offsets[:-1], runs)
    at = np.flatnonzero(is_peak)
    held = sparse.csc_array((np.ones(len(peaks), np.bool_), peaks, offsets), (len(at), count))
    held = held.tocsr()
    matrix = (held.data, point.astype(np.int32)[held.indices], held.indptr)
    places = (events[order[at]] + events[order[at + 1]]) / 2
    return sparse.csr_array(matrix, (len(at), size)), curve[order[at]], places
