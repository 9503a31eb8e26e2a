"""A result's figures for each UAV and each point."""

from typing import NamedTuple

import numpy as np

from otmodel.check.evaluation import Evaluation, evaluate
from otmodel.problem.arrays import Floats
from otmodel.problem.errors import InputError
from otmodel.problem.result import Result
from otmodel.problem.solution import Solution


class PointScores(NamedTuple):
    """A point's `fraction` with, and `path_loss` to, its main UAV; the `power` of all its users."""

    fraction: Floats
    path_loss: Floats
    power: Floats


def solution_of(result: Result) -> Solution:
    if result.solution is None:
        raise InputError(f"the result is {result.status}, and has no solution to show")
    return result.solution


def score(result: Result) -> Evaluation:
    solution = solution_of(result)
    return evaluate(result.instance, solution.positions, solution.shares)


def score_points(result: Result) -> PointScores:
    solution, scored, weights = solution_of(result), score(result), result.instance.users.weights
    shares = solution.shares
    per_loss = scored.powers / np.where(scored.loss_sums > 0, scored.loss_sums, 1)
    powers = per_loss[shares.uav] * shares.fraction * weights[shares.point] * scored.losses
    is_main = shares.uav == solution.assignment[shares.point]
    path_loss = np.zeros(len(weights))
    path_loss[shares.point[is_main]] = scored.losses[is_main]
    fraction, power = (
        np.bincount(shares.point, values).astype(np.float64)
        for values in (shares.fraction * is_main, powers)
    )
    return PointScores(fraction, path_loss, power)
