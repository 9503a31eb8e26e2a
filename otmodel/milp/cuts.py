"""Rows that rule out whole answers which pass only by a solver's tolerances."""

from collections.abc import Callable

import numpy as np
import pyomo.environ as pyo

from otmodel.formulations.assignment import dot
from otmodel.milp.answers import read_shares
from otmodel.problem.cells import CellProblem
from otmodel.problem.shares import Shares
from otmodel.runtime.clock import Clock
from otmodel.solvers.run import Run

# Pairs (UAV, point) that may not all be used together.
NoGood = list[tuple[int, int]]
# Whether shares keep the side constraints.
Obeys = Callable[[Shares], bool]


def always(_: Shares) -> bool:
    return True


def are_alike(shares: Shares, other: Shares) -> bool:
    """Tell whether two sets of shares name the same UAVs, whatever their fractions."""
    return np.array_equal(shares.uav, other.uav)


def cuts_against(problem: CellProblem, shares: Shares) -> list[NoGood]:
    """Make cuts that rule out whole `shares`: each overloaded cell, or else all cells together."""
    counts = problem.weights[shares.point] > 0
    pairs = list(zip(shares.uav[counts].tolist(), shares.point[counts].tolist(), strict=True))
    overfull = np.flatnonzero(problem.breaches(shares).overfull)
    return [[pair for pair in pairs if pair[0] == uav] for uav in overfull] or [pairs]


def add_cuts(model: pyo.ConcreteModel, cuts: list[NoGood]) -> None:
    if model.component("ruled_out") is None:
        model.ruled_out = pyo.ConstraintList()
    for pairs in cuts:
        if all(pair in model.x for pair in pairs):
            shares = [model.x[pair] for pair in pairs]
            model.ruled_out.add(dot(np.ones(len(shares)), shares) <= len(shares) - 1)


def solve_within_limits(
    model: pyo.ConcreteModel,
    problem: CellProblem,
    solve: Callable[[], Run],
    clock: Clock,
    obeys: Obeys = always,
) -> tuple[Shares | None, Run]:
    """Solve, and cut off whole answers, until one keeps every rule exactly or none is found."""
    while (run := solve()).objective is not None:
        shares = read_shares(model, problem)
        if problem.allows(shares) and not problem.breaches(shares).any() and obeys(shares):
            return shares, run
        if problem.split or clock.should_stop():
            break
        add_cuts(model, cuts_against(problem, shares))
    return None, run
