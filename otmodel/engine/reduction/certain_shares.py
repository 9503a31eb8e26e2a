"""Reduced-cost fixing for split points: a share of each point that a UAV is certain to serve.

A pair that is too costly for a whole point may still carry a part of it, so no pair can be
deleted. But the part is capped, and what the others cannot take is certain. Setting the certain
shares aside leaves lighter points, and a bound whose error is of second order in the load ranges.
"""

import numpy as np

from otmodel.problem.arrays import Floats
from otmodel.problem.cells import CellProblem

# Proof constant: every share is loosened by this much, far more than its rounding error.
SHARE_MARGIN = 1e-9
# The limits on the shares tighten each other for at most this many rounds.
MOST_ROUNDS = 8


def certain_shares(
    problem: CellProblem, taking: Floats, leaving: Floats, slack: float
) -> Floats | None:
    """Compute a lower bound on each x_ij, or return None if the bounds contradict each other.

    Serving a share t of a point costs UAV i at least t·`taking`, and not serving it t·`leaving`.
    All such costs together are at most `slack`.
    """
    weights = problem.weights
    room = (problem.max_load * (1 + SHARE_MARGIN) - problem.base_load)[:, None]
    need = (problem.min_load * (1 - SHARE_MARGIN) - problem.base_load)[:, None]
    # With the share t at one UAV, all the others leave at least t, and one of them takes the rest.
    leaving = leaving.clip(0, slack / SHARE_MARGIN**0.5)
    with np.errstate(divide="ignore"):
        most = np.minimum(
            1, slack / (taking.clip(0) + _others(leaving, axis=0).clip(0)) + SHARE_MARGIN
        )
        least = (1 - SHARE_MARGIN - slack / (leaving + least_of_others(taking.clip(0)))).clip(0)
    for _ in range(min(problem.uav_count, MOST_ROUNDS)):
        most = np.minimum(most, (room - _others(weights * least, axis=1)) / weights + SHARE_MARGIN)
        most = np.minimum(most, 1 + SHARE_MARGIN - _others(least, axis=0))
        least = np.maximum(least, (need - _others(weights * most, axis=1)) / weights - SHARE_MARGIN)
        least = np.maximum(least, 1 - SHARE_MARGIN - _others(most, axis=0))
        if (least > most).any():
            return None
    # A point that is next to nothing already would only gather rounding errors.
    is_worth_it = weights > SHARE_MARGIN * (problem.base_load.sum() + weights.sum())
    return np.asarray(least * is_worth_it * (1 - SHARE_MARGIN) / np.maximum(least.sum(axis=0), 1))


def _others(table: Floats, axis: int) -> Floats:
    return np.asarray(table.sum(axis=axis, keepdims=True) - table)


def least_of_others(table: Floats) -> Floats:
    """Compute, for each entry, the least of the other entries in its column."""
    first, second = np.sort(np.vstack([table, np.full(table.shape[1], np.inf)]), axis=0)[:2]
    return np.asarray(np.where(table == first, second, first))
