"""A tabu search for K sets that cover every point, after Zhang, Lü, Su, Li, Fang and Ma (2020).

A step draws a point that is left out, and makes the best swap that covers it. If that does not
lower the weight left out, each point that is still left out gains weight.
"""

import numpy as np

from otmodel.covering.sets import Lists, Sets
from otmodel.problem.arrays import Floats, Ints
from otmodel.runtime.clock import Clock
from otmodel.runtime.kernels import inlined, kernel

# Steps in one call of the kernel.
BATCH = 2000


class Weighting:
    """The search among `sets`, of which each point is in some. It starts from the rows `start`."""

    def __init__(self, sets: Sets, start: Ints, count: int, rng: np.random.Generator) -> None:
        self._sets, self._rng = sets, rng
        self._chosen = np.append(start, np.full(count - len(start), -1))
        self._weights = np.ones(sets.matrix.shape[1], np.int64)

    def cover(self, steps: int, clock: Clock) -> Ints | None:
        """Go on for about so many `steps`, and return the sets of a cover if one is found."""
        sets, chosen = self._sets, self._chosen
        for _ in range(0, steps, BATCH):
            if _swaps(sets.members, sets.holders, self._weights, chosen, self._rng.random(BATCH)):
                return chosen[chosen >= 0]
            if clock.should_stop():
                break
        return None


@kernel
def _swaps(members: Lists, holders: Lists, weights: Ints, chosen: Ints, draws: Floats) -> bool:
    """Make a swap for each draw, until the `chosen` sets cover all. A slot with −1 is vacant."""
    size, count = len(weights), len(chosen)
    # Each point has its number of sets and the sum of their slots, which names a sole one.
    covers, slots = np.zeros(size, np.int64), np.zeros(size, np.int64)
    alone, regained = np.zeros(count, np.int64), np.zeros(count, np.int64)
    moved, missed = np.zeros(len(members.starts), np.int64), np.empty(size, np.int64)
    for slot in range(count):
        _change(members, weights, covers, slots, alone, chosen[slot], slot, 1)
    last_slot, has_stalled = -1, False
    for step in range(len(draws) + 1):
        left = 0
        for point in range(size):
            if covers[point] == 0:
                missed[left], left = point, left + 1
                weights[point] += has_stalled
        if left == 0 or step == len(draws):
            break
        point, cheapest = missed[int(draws[step] * left)], 0
        for slot in range(count):
            if cheapest == last_slot or (slot != last_slot and alone[slot] < alone[cheapest]):
                cheapest = slot
        best_gain, best_row, best_slot = -(2**62), 0, 0
        for row in holders.items[holders.starts[point] : holders.starts[point + 1]]:
            points = members.items[members.starts[row] : members.starts[row + 1]]
            gain, out, loss = 0, cheapest, alone[cheapest]
            for member in points:
                if covers[member] == 0:
                    gain += weights[member]
                elif covers[member] == 1:
                    slot = slots[member]
                    regained[slot] += weights[member]
                    if alone[slot] - regained[slot] < loss and slot != last_slot:
                        out, loss = slot, alone[slot] - regained[slot]
            regained[:] = 0
            gain -= loss + (2**60 if step and moved[row] == step else 0)
            if gain > best_gain or (gain == best_gain and moved[row] < moved[best_row]):
                best_gain, best_row, best_slot = gain, int(row), out
        _change(members, weights, covers, slots, alone, chosen[best_slot], best_slot, -1)
        _change(members, weights, covers, slots, alone, best_row, best_slot, 1)
        moved[chosen[best_slot]], chosen[best_slot] = step + 1, best_row
        last_slot, has_stalled = best_slot, best_gain <= 0
    return left == 0


@inlined
def _change(
    members: Lists,
    weights: Ints,
    covers: Ints,
    slots: Ints,
    alone: Ints,
    row: int,
    slot: int,
    by: int,
) -> None:
    """Put a set into a slot, or take it out `by` −1. Update the weight that each covers alone."""
    if row >= 0:
        for point in members.items[members.starts[row] : members.starts[row + 1]]:
            if covers[point] == 1:
                alone[slots[point]] -= weights[point]
            covers[point] += by
            slots[point] += by * slot
            if covers[point] == 1:
                alone[slots[point]] += weights[point]
