"""The cheapest m users: a weighted selection in linear time."""

import numpy as np

from otmodel.problem.arrays import Floats
from otmodel.runtime.kernels import routine


@routine
def marginal_cost(costs: Floats, weights: Floats, count: int, wanted: float, most: float) -> float:
    """The least cost at which the first `count` items supply the weight `wanted`.

    That is their lowest cost if nothing is wanted. If they fall short it is `most`, or their
    highest cost if that is inf. Both arrays are overwritten. The inner loops have no branches,
    which halves the time.
    """
    pivot, is_short = 0.0, True
    while count > 0:
        first, middle, last = costs[0], costs[count // 2], costs[count - 1]
        pivot = max(min(first, middle), min(max(first, middle), last))
        below = up_to = 0.0
        for item in range(count):
            below += weights[item] * (costs[item] < pivot)
            up_to += weights[item] * (costs[item] <= pivot)
        if below < wanted <= up_to:
            return float(pivot)
        side = -1.0 if wanted <= below else 1.0
        is_short &= side > 0
        if side > 0:
            wanted -= up_to
        kept = 0
        for item in range(count):
            cost = costs[item]
            costs[kept], weights[kept] = cost, weights[item]
            kept += side * cost > side * pivot
        count = kept
    return most if is_short and most < np.inf else pivot
