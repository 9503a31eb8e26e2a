"""Families of sets of points. Each set is what one UAV can cover."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.runtime.clock import Clock
from otmodel.runtime.kernels import kernel

# Sets are tested against 64 times this many larger ones at once.
WORDS = 16


class Lists(NamedTuple):
    """The rows of a sparse matrix, for a kernel. Unsigned indices need no test of their sign."""

    starts: NDArray[np.uint32]
    items: NDArray[np.uint32]

    @staticmethod
    def of(matrix: Any) -> "Lists":
        arrays = (a.astype(np.int32, copy=False) for a in (matrix.indptr, matrix.indices))
        return Lists(*(a.view(np.uint32) for a in arrays))


@dataclass(frozen=True, eq=False)
class Sets:
    """The sparse boolean `matrix` has a row for each set, and a column for each point.

    A set keeps its entry of `labels` in every part of the family.
    """

    matrix: Any
    labels: Ints

    @staticmethod
    def of(blocks: list[Any]) -> "Sets":
        """Stack the rows of sparse matrices, and number them."""
        matrix = sparse.vstack(blocks, format="csr")
        return Sets(matrix, np.arange(matrix.shape[0]))

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def members(self) -> Lists:
        """The points of each set."""
        return Lists.of(self.matrix)

    @cached_property
    def holders(self) -> Lists:
        """The sets of each point."""
        return Lists.of(self.matrix.tocsc())

    @property
    def sizes(self) -> Ints:
        return np.diff(self.members.starts).astype(np.int64)

    def points_of(self, row: int) -> Ints:
        starts, items = self.members
        return items[starts[row] : starts[row + 1]].astype(np.int64)

    def only(self, rows: Ints | Bools) -> "Sets":
        return Sets(self.matrix[rows], self.labels[rows])

    def on(self, points: Ints | Bools) -> "Sets":
        """Cut each set down to these `points`, which are numbered anew."""
        return Sets(self.matrix[:, points], self.labels)

    def worths(self, prices: Floats) -> Floats:
        """Sum the `prices` of each set's points."""
        return _sums(self.members, prices)

    def union(self) -> Bools:
        """Mark the points that are in any set."""
        is_in = np.zeros(self.matrix.shape[1], np.bool_)
        is_in[self.matrix.indices] = True
        return is_in

    def most_like(self, others: "Sets") -> Ints:
        """Find for each of the `others` the set that has most of its points, without repeats."""
        if not (len(self) and len(others)):
            return np.zeros(0, np.int64)
        shared = self.matrix @ others.matrix.T.astype(np.int32)
        return np.unique(shared.argmax(axis=0)[others.sizes > 0]).astype(np.int64)

    def undominated(self, clock: Clock) -> "Sets":
        """Drop each set that is empty or within another. Of equal ones, the first is kept.

        Some may be left if the time runs out.
        """
        sizes = self.sizes
        order, is_kept = np.argsort(-sizes, kind="stable"), sizes > 0
        while len(order) and not clock.should_stop():
            order = order[is_kept[order]]
            order = order[_drop_subsets(self.members, self.matrix.shape[1], order, is_kept) :]
        return self.only(is_kept)

    def essential_points(self) -> Bools:
        """Mark points such that any sets which cover them cover all.

        A point is not needed if every set that holds some other point holds it too.
        """
        counts = self.matrix.astype(np.int32)
        shared = (counts.T @ counts).tocoo()
        held, first, second = shared.diagonal(), shared.row, shared.col
        is_implied = (shared.data == held[first]) & (
            (held[first] < held[second]) | (first < second)
        )
        return ~np.isin(np.arange(len(held)), second[is_implied])


@kernel
def _sums(lists: Lists, values: Floats) -> Floats:
    starts, items = lists
    sums = np.empty(len(starts) - 1)
    for row in range(len(sums)):
        total = 0.0
        for item in items[starts[row] : starts[row + 1]]:
            total += values[item]
        sums[row] = total
    return sums


@kernel
def _drop_subsets(members: Lists, size: int, order: Ints, is_kept: Bools) -> int:
    """Fill a block with the first sets that are kept, and drop all later ones within any of those.

    Each point has a bit for each set of the block, so the supersets of a set are the bits that its
    points share. The `order` is by falling size. Return how many of its sets are settled.
    """
    starts, items = members
    bits, common = np.zeros((size, WORDS), np.uint64), np.empty(WORDS, np.uint64)
    filled = settled = 0
    for row in order:
        points = items[starts[row] : starts[row + 1]]
        common[:] = left = ~np.uint64(0)
        # Neighbours in the list tend to share their sets, so its two ends take turns.
        for k in range((len(points) + 1) // 2):
            first, last, left = points[k], points[len(points) - 1 - k], np.uint64(0)
            for word in range(WORDS):
                common[word] &= bits[first, word] & bits[last, word]
                left |= common[word]
            if not left:
                break
        is_kept[row] = not left
        if filled < 64 * WORDS:
            settled += 1
            if not left:
                for point in points:
                    bits[point, filled // 64] |= np.uint64(1) << np.uint64(filled % 64)
                filled += 1
    return settled
