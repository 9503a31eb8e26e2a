"""A result's solution, and its figures for each UAV."""

from otmodel.check.evaluation import Evaluation, evaluate
from otmodel.problem.errors import InputError
from otmodel.problem.result import Result
from otmodel.problem.solution import Solution


def solution_of(result: Result) -> Solution:
    if result.solution is None:
        raise InputError(f"the result is {result.status}, and has no solution to show")
    return result.solution


def score(result: Result) -> Evaluation:
    solution = solution_of(result)
    return evaluate(result.instance, solution.positions, solution.shares)
