"""The test that every formulation must pass, ours and a user's alike."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from otmodel.formulations.protocol import Formulation, Points, Settings
from otmodel.formulations.registry import find_formulation, points_taken, with_costs_counted
from otmodel.milp import answers
from otmodel.milp.narrowing import narrowed
from otmodel.milp.refine import solve_cells
from otmodel.milp.scaling import scale_objective
from otmodel.problem.cells import CellProblem
from otmodel.problem.errors import unknown_name
from otmodel.problem.load_cost import LOAD_COSTS, PIECEWISE
from otmodel.problem.options import Options
from otmodel.problem.shares import Shares
from otmodel.problem.station_cost import LINEAR, OPENING, SQUARE, StationCost
from otmodel.problem.stations import Role
from otmodel.runtime.clock import Clock
from otmodel.solvers.registry import find_solver
from otmodel.solvers.run import Controls

GAP = 1e-4
SECONDS_PER_CASE = 60.0
DEFAULT_COSTS = ("shannon", "shannon-density", "constant")
BREAKPOINTS = ((0.0, 0.5), (2.0, 0.5), (4.0, 1.5), (5.0, 4.0))


def check_formulation(
    formulation: Any,
    *,
    cases: int = 24,
    solver: str = "highs",
    load_costs: str | Sequence[str] | None = None,
) -> None:
    """Raise AssertionError unless the formulation keeps what it declares, on tiny problems.

    They are full and reduced, with each kind of point that it supports. Held at a solution, its
    objective must be that solution's power, or no more if it is a relaxation. Solved, it must
    reach the best whole assignment that enumeration finds, with no bound above it. The problems
    have the `load_costs` given, or else those that it declares, or else the two of Shannon and the
    constant one. The last third have opening costs, congestion and penalties too.
    """
    given = find_formulation(formulation)
    options = Options(formulation=given, solver=solver, gap=GAP, threads=1)
    kinds, costs = points_taken(given), load_costs or getattr(given, "load_costs", DEFAULT_COSTS)
    costs = [costs] if isinstance(costs, str) else list(costs)
    for name in set(costs) - {*LOAD_COSTS, PIECEWISE}:
        raise unknown_name("load cost", name, [*LOAD_COSTS, PIECEWISE])
    for seed in range(cases):
        rng = np.random.default_rng(seed)
        problem = _tiny_problem(rng, kinds[seed % len(kinds)], costs)
        if 3 * seed >= 2 * cases:
            problem = _with_costs(rng, problem)
        chosen, solutions = with_costs_counted(given, problem), _whole_solutions(problem)
        some, best = solutions[rng.integers(len(solutions))], min(solutions, key=problem.objective)
        problem = replace(problem, ceiling=2 * problem.objective(some))
        fault = _objective_fault(chosen, problem, _blend(problem, some, best), options)
        fault = fault or _optimum_fault(chosen, problem, problem.objective(best), options)
        if fault:
            raise AssertionError(f"{chosen.name}, case {seed}: {fault}\n{problem}")


def _tiny_problem(rng: np.random.Generator, points: Points, costs: list[str]) -> CellProblem:
    uavs, count = (2 if points == "split" else int(rng.integers(2, 4))), int(rng.integers(4, 8))
    weights = rng.integers(1, 4, count) if points == "ladder" else rng.lognormal(0, 0.7, count)
    bandwidth = weights.sum() / uavs / rng.choice([0.5, 2, 5]) * rng.uniform(0.7, 1.5, uavs)
    loss = 10 ** rng.uniform(-15, 5) * rng.lognormal(0, 1, (uavs, count))
    cost = str(rng.choice([costs[0], *costs]))
    problem = CellProblem(
        weights=weights.astype(float),
        loss=loss,
        cost=StationCost.of(BREAKPOINTS if cost == PIECEWISE else cost, 1.0, bandwidth),
        split=points == "split",
        allowed=np.ones((uavs, count), dtype=np.bool_),
        base_load=np.zeros(uavs),
        base_loss=np.zeros(uavs),
        min_load=np.zeros(uavs),
        max_load=np.full(uavs, np.inf),
        max_power=np.full(uavs, np.inf),
        role=np.full(uavs, Role.NEW),
    )
    # Limits and reductions are drawn around one solution, so that there always is one.
    kept = rng.integers(uavs, size=count)
    if rng.random() < 0.5:
        loads = problem.loads(Shares.whole(kept))
        problem = replace(problem, min_load=0.5 * loads, max_load=1.3 * loads + 0.5)
    if rng.random() < 0.5:
        allowed = (rng.random((uavs, count)) < 0.7) | (np.arange(uavs)[:, None] == kept)
        problem = replace(problem, allowed=allowed).deciding(np.arange(2), kept[:2])
    return problem


def _with_costs(rng: np.random.Generator, problem: CellProblem) -> CellProblem:
    """Add costs of about the size of the power, and the station of the users left out."""
    uavs, total = problem.uav_count, problem.weights.sum()
    power = min(map(problem.objective, _whole_solutions(problem)))
    sizes = power * rng.random((uavs, 3)) / [uavs, total, total**2]
    penalties = 3 * power / total * rng.lognormal(0, 1, problem.point_count)
    return replace(
        problem,
        cost=problem.cost.setting([OPENING, LINEAR, SQUARE], sizes).with_rest(),
        loss=np.vstack([problem.loss, penalties]),
        allowed=np.vstack([problem.allowed, rng.random(problem.point_count) < 0.5]),
        role=np.append(problem.role, Role.REST),
        base_load=np.append(problem.base_load, 0),
        base_loss=np.append(problem.base_loss, 0),
        min_load=np.append(problem.min_load, 0),
        max_load=np.append(problem.max_load, np.inf),
        max_power=np.append(problem.max_power, np.inf),
    )


def _whole_solutions(problem: CellProblem) -> list[Shares]:
    choices = itertools.product(*(np.flatnonzero(column) for column in problem.allowed.T))
    return [shares for shares in map(Shares.whole, choices) if not problem.breaches(shares).any()]


def _blend(problem: CellProblem, some: Shares, best: Shares) -> Shares:
    """Return `some` or, with split points, the shares halfway to `best` if below the ceiling."""
    shape = problem.allowed.shape
    halfway = Shares.from_table((some.table(*shape) + best.table(*shape)) / 2)
    return halfway if problem.split and problem.objective(halfway) < problem.ceiling else some


def _objective_fault(
    formulation: Formulation, problem: CellProblem, shares: Shares, options: Options
) -> str | None:
    ranged = narrowed(problem)
    assert ranged is not None
    model = formulation.build(ranged, Settings())
    unit = scale_objective(model, problem.ceiling)
    answers.set_start(model, problem, shares)
    model.x.fix()
    solver = find_solver(options.solver, linear=formulation.linear)
    run = solver(model, Controls(gap=GAP / 100), Clock(SECONDS_PER_CASE))
    if run.objective is None:
        return None if formulation.kind == "restriction" else "it has cut off a solution"
    ratio = run.objective * unit / problem.objective(shares)
    if ratio > 1 + GAP / 10 or (ratio < 1 - GAP / 10 and formulation.kind != "relaxation"):
        return f"its objective is {ratio:.6g} times the true power"
    if (declared := model.component("uav_power")) is not None:
        true = problem.power_alone().powers(shares)
        terms = np.array(
            [pyo.value(declared[uav], exception=False) or 0.0 for uav in range(len(true))]
        )
        if (terms - true).max() > GAP * problem.objective(shares):
            return "a term of its uav_power is above that UAV's true power"
    return None


def _optimum_fault(
    formulation: Formulation, problem: CellProblem, least: float, options: Options
) -> str | None:
    outcome = solve_cells(problem, None, options, Clock(SECONDS_PER_CASE))
    if outcome.bound > least:
        return f"its bound is {outcome.bound / least:.6g} times the power of a solution"
    if formulation.kind == "restriction":
        return None
    power = np.inf if outcome.shares is None else problem.objective(outcome.shares)
    if not outcome.bound >= (1 - GAP) * power:
        return f"it ended at a power of {power:.6g} W, with a bound of {outcome.bound:.6g} W"
    return None
