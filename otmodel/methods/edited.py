"""The way in for a Pyomo model that a user has built and edited."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from otmodel.association.feasibility import NoCells, require_room
from otmodel.check.evaluation import score
from otmodel.engine.candidates import Candidates
from otmodel.engine.posing import Posed
from otmodel.engine.reduction.fixing import propagate
from otmodel.engine.rows import Rows
from otmodel.engine.tree import BoundedCells
from otmodel.methods.build import full_problem
from otmodel.methods.conclude import conclude
from otmodel.methods.plans import Planner, selection_goal
from otmodel.methods.recipes import exact
from otmodel.methods.solve import running
from otmodel.methods.warm_up import warm_up
from otmodel.methods.whole_model import (
    INFEASIBLE,
    as_numbered,
    at_all_sites,
    first_solution,
    outcome_of,
)
from otmodel.milp.edits import Edits
from otmodel.milp.in_place import Answer, load_solution, solve_as_it_stands, solve_lp
from otmodel.milp.origin import ModelOrigin
from otmodel.milp.presolve import absorbed, side_rows
from otmodel.problem.arguments import require_flag, require_type
from otmodel.problem.arrays import Floats
from otmodel.problem.cells import CellProblem, Cells, no_cells
from otmodel.problem.errors import InputError, InputWarning
from otmodel.problem.instance import Instance
from otmodel.problem.options import Options, available_cores
from otmodel.problem.outcome import Outcome
from otmodel.problem.result import Proof, Result
from otmodel.problem.shares import Shares
from otmodel.problem.solution import Solution
from otmodel.runtime.job import Job
from otmodel.solvers.registry import find_solver

# The share of the time for the selection with no edits.
UNEDITED_SHARE = 0.3


def solve_model(
    instance: Instance,
    model: Any,
    *,
    relax: bool = False,
    solver: str = "highs",
    gap: float = 1e-4,
    time_limit: float = 60.0,
    seed: int = 0,
    threads: int | None = None,
    start: Solution | None = None,
    load: bool = False,
    tee: bool = False,
    solver_options: Mapping[str, Any] | None = None,
    certificate: None = None,
) -> Result:
    """Solve a model from `build`, with any variables and constraints that you have added.

    The result's bound and status are about the edited problem. If you changed the objective, its
    value and bound are in `result.objective`, and the power has no bound. With `relax` there is no
    solution, and `lower_bound` is that of the LP. The model is left as it is, unless `load` asks
    for the values to be written into it, and with `relax` the duals into `model.dual`.
    """
    if certificate is not None:
        raise InputError("an edited model gets no certificate: the checker does not know its rules")
    require_type("the instance", instance, Instance)
    require_flag("relax", relax)
    require_flag("load", load)
    options = Options(
        method="milp",
        solver=solver,
        reduce=False,
        gap=gap,
        time_limit=time_limit,
        seed=seed,
        threads=available_cores() if threads is None else threads,
        tee=tee,
        solver_options={} if solver_options is None else solver_options,
    )
    origin = ModelOrigin.checked(model, full_problem(instance), len(instance.stations))
    is_about_power = origin.minimises_power(model) and origin.formulation.kind != "restriction"
    if relax and not is_about_power:
        raise InputError(
            "relax=True bounds the power, which a restriction or an edited objective cannot do"
        )
    if not relax:
        origin.require_rules(model)
    find_solver(options.solver)
    among = instance.fleet.kind == "among" and not relax
    warm_up(free=among, models=True, candidates=among, threads=options.threads)
    with running(instance, options) as job:
        job, answer = _with_start(job, start), Answer()
        if relax:
            answer = solve_lp(model, options, job.clock, load)
        elif not is_about_power:
            first = as_numbered(instance, model, first_solution(job))
            answer = solve_as_it_stands(model, first, options, job.clock, load)
        is_priced = is_about_power and not relax
        outcome = _priced(job, model, load) if is_priced else outcome_of(job, model, answer)
        result = conclude(job, outcome)
        return replace(result, edited=True, objective=answer.objective or result.objective)


def _with_start(job: Job, start: Solution | None) -> Job:
    if start is None:
        return job
    require_type("the start", start, Solution)
    for violation in score(job.instance, start).violations[:1]:
        warnings.warn(f"the start is not used: {violation}", InputWarning, stacklevel=3)
        return job
    return job.starting_from(start)


def _priced(job: Job, model: Any, load: bool) -> Outcome:
    """Solve the edited problem by prices and priced models, whatever its formulation."""
    edits = Edits.of(model)
    find_solver(job.options.solver, linear=not edits.rows.nonlinear)
    problem, rows = absorbed(edits.problem, side_rows(edits))
    if problem is None or propagate(problem, []) is None:
        return Outcome(infeasible=INFEASIBLE)
    everywhere = at_all_sites(job.instance, model.origin.problem)
    start = as_numbered(job.instance, model, job.cells)
    starts = [] if start is None else [edits.contracted(start)]
    if job.instance.fleet.is_placed:
        found = Planner.of(job.options).edited(edits, rows, problem, starts, job, np.inf)
    else:
        found = _select(everywhere, problem, rows, edits, starts, job)
    found = replace(found, bound=min([found.bound, *edits.undecided]))
    if not found.cells.is_valid:
        if problem.is_ruled_out_by(found.bound) and not edits.undecided:
            return Outcome(model=found.model, infeasible=INFEASIBLE)
        return Outcome(lower_bound=found.bound, model=found.model)
    if starts and not any(edits.completed(shares, job.clock) is not None for shares in starts):
        warnings.warn(
            "the start breaks a constraint, so it was only a guide", InputWarning, stacklevel=3
        )
    values = edits.completed(found.cells.shares, job.clock)
    if values is not None:
        edits.require_no_doubt(values)
    shares = _on_all_points(everywhere.posed, model, edits, found.cells.shares, values)
    if load:
        load_solution(model, shares, job.options)
    return Outcome(everywhere.solution(shares), found.bound, found.bound, found.proof, found.model)


def _select(
    everywhere: Candidates,
    problem: CellProblem,
    rows: Rows,
    edits: Edits,
    starts: list[Shares],
    job: Job,
) -> BoundedCells:
    """Branch on the candidates by the bound without the rows, and solve each set with them."""
    planner, unedited = Planner.of(job.options), job.part(UNEDITED_SHARE)
    plain = Options(gap=job.options.gap, seed=job.options.seed, threads=job.options.threads)
    try:
        require_room(job.instance)
        outcome = exact(replace(unedited, options=plain))
    except NoCells as failure:
        bound = problem.objective_limit if failure.proved else 0.0
        return BoundedCells(no_cells(problem), bound, Proof("bound"))
    assert outcome.solution is not None
    guide = Cells.of(edits.problem, edits.contracted(everywhere.cells(outcome.solution).shares))
    candidates = everywhere.with_problem(problem)
    goal = selection_goal(candidates, no_cells(problem), guide, job)
    goal.floor = outcome.lower_bound or 0.0
    for shares in (guide.shares, *starts):
        if edits.completed(shares, job.clock) is not None:
            goal.offer(shares)

    def solve_set(part: CellProblem, _: Cells, job: Job, limit: float) -> BoundedCells:
        narrowed, left = absorbed(part, rows)
        if narrowed is not None and propagate(narrowed, []) is not None:
            found = planner.edited(edits, left, narrowed, [], job, limit)
            if found.cells.is_valid or not narrowed.is_ruled_out_by(found.bound):
                return found
        return BoundedCells(no_cells(part), np.inf, Proof("bound"))

    return planner.modelled_selection(candidates, goal, guide, solve_set)


def _on_all_points(
    posed: Posed, model: Any, edits: Edits, shares: Shares, values: Floats | None
) -> Shares:
    """Extend the shares to the points with no users, as the edits say or else by distance."""
    points, uavs = np.flatnonzero(edits.groups >= 0), edits.problem.uav_count
    cells = shares.table(uavs, edits.problem.point_count)[:, edits.groups[points]]
    served = replace(posed, points=points).solution(Shares.from_table(cells)).shares
    table = served.table(uavs, len(edits.groups))
    table[:, points] = cells
    for variable, value in zip(
        edits.rows.own, [] if values is None else values[edits.rows.known :], strict=False
    ):
        if variable.parent_component() is model.x:
            table[variable.index()] = value
    return Shares.from_table(table / table.sum(axis=0))
