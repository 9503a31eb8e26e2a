"""The loads and pairs that are left once the limits and the ceiling are taken at their word.

Tight ranges are what keeps a model's coefficients near the size of its answer.
"""

from dataclasses import replace

import numpy as np

from otmodel.formulations.ranges import CEILING_SLACK, LOAD_ROUNDING, CellRange, cell_ranges
from otmodel.problem.arrays import Floats
from otmodel.problem.cells import CellProblem
from otmodel.problem.errors import InputError

ROUNDS = 3

# Proof constant: a load cost past e^500 would overflow in a model's products, so such loads are
# left out. `can_be_modelled` tests that this loses no good solution.
LARGEST_MODEL_EXPONENT = 500.0


def narrowed(problem: CellProblem) -> CellProblem | None:
    """Make the load ranges finite, and rule out pairs.

    Return None if nothing is below the ceiling.
    """
    for _ in range(ROUNDS):
        ranged = with_load_ranges(problem)
        if ranged is None:
            return None
        problem = _within_budgets(ranged)
    return with_load_ranges(problem)


def within_caps(problem: CellProblem) -> CellProblem | None:
    """Rule out the loads and pairs that break a power cap on their own.

    Return None if a UAV's base load already breaks its cap.
    """
    if not problem.is_capped:
        return problem
    narrow = _within_budgets(replace(problem, ceiling=np.inf))
    max_load = np.minimum(narrow.max_load * (1 + CEILING_SLACK), problem.max_load)
    fits = (max_load >= problem.base_load).all()
    return replace(problem, allowed=narrow.allowed, max_load=max_load) if fits else None


def can_be_modelled(problem: CellProblem) -> bool:
    """Tell whether the loads past the largest exponent can be left out of a model.

    They cannot if such a load may cost nothing, since its users have no loss.
    """
    for cell in cell_ranges(replace(problem, ceiling=np.inf)):
        growth = float(cell.load_cost.growth)
        if growth * (cell.base_load + cell.high) > LARGEST_MODEL_EXPONENT:
            loss = cell.base_loss + cell.least_loss(
                LARGEST_MODEL_EXPONENT / growth - cell.base_load
            )
            if loss < np.exp(-LARGEST_MODEL_EXPONENT / 2):
                return False
    return True


def require_modellable(problem: CellProblem) -> None:
    if not can_be_modelled(problem):
        raise InputError("a UAV with no path loss could take a load too large for any model")


def with_load_ranges(problem: CellProblem) -> CellProblem | None:
    """Narrow the load ranges, or return None if they cannot hold.

    Each UAV takes at most what it may serve, and at least what the others cannot.
    """
    if not problem.allowed.any(axis=0).all():
        return None
    base, total, step = problem.base_load, problem.weights.sum(), problem.load_step
    slack = LOAD_ROUNDING * (base + total)
    with np.errstate(divide="ignore"):
        most = np.minimum(problem.max_load, LARGEST_MODEL_EXPONENT / problem.cost.growth)
    high = np.minimum(most - base, problem.allowed @ problem.weights)
    low = np.maximum(problem.min_load - base, 0)
    low, high = _in_steps(low, high, slack, step)
    pad = slack.sum()
    if (low > high + slack).any() or not low.sum() - pad <= total <= high.sum() + pad:
        return None
    left_by_others = total - (high.sum() - high) - pad
    not_taken_by_others = total - (low.sum() - low) + pad
    low, high = np.maximum(low, left_by_others), np.minimum(high, not_taken_by_others)
    low, high = _in_steps(low, high.clip(min=0), slack, step)
    return replace(problem, min_load=base + np.minimum(low, high), max_load=base + high)


def _in_steps(low: Floats, high: Floats, slack: Floats, step: float) -> tuple[Floats, Floats]:
    if step == 0:
        return low, high
    return step * np.ceil((low - slack) / step).clip(min=0), step * np.floor((high + slack) / step)


def _within_budgets(problem: CellProblem) -> CellProblem:
    allowed, max_load = problem.allowed.copy(), problem.max_load.copy()
    for cell in cell_ranges(problem):
        high = _highest_load(cell)
        max_load[cell.uav] = min(cell.base_load + high, max_load[cell.uav])
        if not problem.split:
            fits = cell.weights <= high + LOAD_ROUNDING * (cell.base_load + problem.weights.sum())
            too_costly = cell.is_too_costly(np.maximum(cell.weights, cell.low), cell.losses)
            allowed[cell.uav, cell.points] = fits & ~too_costly
        elif cell.load_cost.opening > cell.allowance:
            allowed[cell.uav, cell.points] = False
    return replace(problem, allowed=allowed, max_load=max_load)


def _highest_load(cell: CellRange) -> float:
    """Find an added load above which even the nearest users cost too much."""
    low, high = cell.low, cell.high
    for _ in range(3):
        loads = np.linspace(low, high, 65)
        too_costly = cell.is_too_costly(loads, cell.least_loss(loads))
        if too_costly[0]:
            return -np.inf
        if not too_costly.any():
            break
        first = int(np.argmax(too_costly))
        low, high = loads[first - 1], loads[first]
    return float(high)
