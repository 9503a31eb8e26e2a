"""The way in for a Pyomo model that a user has built and edited."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from otmodel.association.edited_tree import solve_edited
from otmodel.association.feasibility import NoCells
from otmodel.association.steps import by_lemma1
from otmodel.check.evaluation import score
from otmodel.deployment.alternation import ROUGH_GAIN, from_several_starts
from otmodel.engine.candidates import Candidates
from otmodel.engine.posing import Posed
from otmodel.engine.reduction.fixing import propagate
from otmodel.engine.rows import SideRows
from otmodel.engine.tree import BoundedCells
from otmodel.methods.build import build, full_problem
from otmodel.methods.conclude import conclude
from otmodel.methods.solve import running, solve
from otmodel.methods.warm_up import warm_up
from otmodel.milp.edits import Edits
from otmodel.milp.in_place import Answer, load_solution, solve_as_it_stands, solve_lp
from otmodel.milp.origin import Origin
from otmodel.milp.presolve import absorbed, side_rows
from otmodel.milp.size import built_in_time
from otmodel.problem.arguments import require_flag, require_type
from otmodel.problem.arrays import Floats
from otmodel.problem.cells import CellProblem, Cells, no_cells
from otmodel.problem.errors import InputError, InputWarning
from otmodel.problem.instance import Instance, at_every_site
from otmodel.problem.options import Options, available_cores
from otmodel.problem.outcome import Outcome
from otmodel.problem.result import Proof, Result
from otmodel.problem.shares import Shares
from otmodel.problem.solution import Solution
from otmodel.runtime.job import Job
from otmodel.selection.modelled_tree import ModelledCandidateTree
from otmodel.solvers.registry import find_solver

INFEASIBLE = "the model's constraints admit no solution"
# Shares of the time: for the selection with no edits, and for a first solution.
UNEDITED_SHARE, FIRST_SHARE = 0.3, 0.1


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
    origin = Origin.checked(model, full_problem(instance), len(instance.stations))
    is_about_power = origin.minimises_power(model) and origin.formulation.kind != "restriction"
    if relax and not is_about_power:
        raise InputError(
            "relax=True bounds the power, which a restriction or an edited objective cannot do"
        )
    if not relax:
        origin.require_rules(model)
    find_solver(options.solver)
    among = instance.fleet.kind == "among" and not relax
    warm_up(free=among, models=True, candidates=among)
    with running(instance, options) as job:
        job, answer = _with_start(job, start), Answer()
        if relax:
            answer = solve_lp(model, options, job.clock, load)
        elif not is_about_power:
            first = _as_numbered(instance, model, _first_solution(job))
            answer = solve_as_it_stands(model, first, options, job.clock, load)
        is_priced = is_about_power and not relax
        outcome = _priced(job, model, load) if is_priced else _outcome(job, model, answer)
        return replace(conclude(job, outcome), edited=True, objective=answer.objective)


def by_restriction(job: Job) -> Outcome:
    """Return the solution of a model that leaves solutions out, even if a search could beat it."""
    options, first = job.options, _first_solution(job)
    shape: dict[str, Any] = {"pieces": options.pieces, "loads": options.loads}
    model = built_in_time(partial(build, job.instance, options.formulation, **shape), job.clock)
    answer = Answer()
    if model is not None:
        start = _as_numbered(job.instance, model, first)
        answer = solve_as_it_stands(model, start, options, job.clock, load=False)
    if answer.shares is not None:
        return _outcome(job, model, answer)
    fate = "has no solution" if answer.infeasible else "was stopped before its first solution"
    return Outcome(model=answer.stats, failure=f"the formulation {fate}")


def _first_solution(job: Job) -> Solution | None:
    """The caller's start, or else the Lemma 1 search's solution. Neither knows of the edits."""
    if job.cells is not None:
        return job.cells
    fleet, job = job.instance.fleet, job.part(FIRST_SHARE)
    try:
        if fleet.is_placed:
            return by_lemma1(replace(job, positions=fleet.sites)).solution
        return from_several_starts(job, by_lemma1, 1, ROUGH_GAIN).solution
    except NoCells:
        return None


def _candidates(instance: Instance, problem: CellProblem) -> Candidates:
    """A UAV at every site, on all points. With given sites, all of them may fly."""
    assert instance.fleet.sites is not None
    points = np.arange(problem.point_count)
    posed = Posed(at_every_site(instance), instance.fleet.sites, points, problem)
    return Candidates.on(instance, posed)


def _with_start(job: Job, start: Solution | None) -> Job:
    if start is None:
        return job
    require_type("the start", start, Solution)
    for violation in score(job.instance, start).violations[:1]:
        warnings.warn(f"the start is not used: {violation}", InputWarning, stacklevel=3)
        return job
    return job.starting_from(start)


def _as_numbered(instance: Instance, model: Any, start: Solution | None) -> Shares | None:
    """The start's shares, with the UAVs numbered as the model's."""
    if start is None:
        return None
    shares = start.shares_at(instance.stations)
    shares = (
        shares.tidied() if instance.split else Shares.whole(shares.largest(len(instance.users)))
    )
    if instance.fleet.is_placed:
        return shares
    candidates = _candidates(instance, model.origin.problem)
    return candidates.cells(Solution(start.positions, shares)).shares


def _outcome(job: Job, model: Any, answer: Answer) -> Outcome:
    problem = model.origin.problem
    solution = (
        None
        if answer.shares is None
        else _candidates(job.instance, problem).solution(answer.shares)
    )
    proof = Proof("milp", model.origin.formulation.name, problem.point_count)
    reason = INFEASIBLE if answer.infeasible else None
    return Outcome(solution, answer.bound, answer.bound, proof, answer.stats, reason)


def _priced(job: Job, model: Any, load: bool) -> Outcome:
    """Solve the edited problem by prices and priced models, whatever its formulation."""
    edits = Edits.of(model)
    find_solver(job.options.solver, linear=not edits.rows.nonlinear)
    problem, rows = absorbed(edits.problem, side_rows(edits))
    if problem is None or propagate(problem, []) is None:
        return Outcome(infeasible=INFEASIBLE)
    everywhere = _candidates(job.instance, model.origin.problem)
    start = _as_numbered(job.instance, model, job.cells)
    starts = [] if start is None else [edits.contracted(start)]
    if job.instance.fleet.is_placed:
        found = solve_edited(problem, rows, edits, starts, job, np.inf)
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
    rows: SideRows,
    edits: Edits,
    starts: list[Shares],
    job: Job,
) -> BoundedCells:
    """Branch on the candidates by the bound without the rows, and solve each set with them."""
    options, candidates = (
        job.options,
        replace(everywhere, posed=replace(everywhere.posed, problem=problem)),
    )
    seconds = UNEDITED_SHARE * job.clock.remaining
    unedited = solve(
        job.instance,
        gap=options.gap,
        time_limit=seconds,
        start=job.cells,
        seed=options.seed,
        threads=options.threads,
    )
    if unedited.stopped_by == "interrupt":
        job.clock.interrupt()
    if unedited.solution is None:
        bound = problem.objective_limit if unedited.status == "infeasible" else 0.0
        return BoundedCells(no_cells(problem), bound, Proof("bound"))
    guide = Cells.of(edits.problem, edits.contracted(everywhere.cells(unedited.solution).shares))
    guide = replace(guide, objective=edits.problem.objective(guide.shares))
    tree = ModelledCandidateTree(
        candidates, no_cells(problem), guide, partial(_solve_set, rows, edits), job
    )
    for shares in (guide.shares, *starts):
        if edits.completed(shares, job.clock) is not None:
            tree.offer(shares)
    found = tree.search()
    return replace(
        found, bound=max(found.bound, min(unedited.lower_bound or 0.0, found.cells.objective))
    )


def _solve_set(
    rows: SideRows, edits: Edits, problem: CellProblem, limit: float, job: Job
) -> BoundedCells:
    narrowed, rows = absorbed(problem, rows)
    if narrowed is not None and propagate(narrowed, []) is not None:
        found = solve_edited(narrowed, rows, edits, [], job, limit)
        if found.cells.objective < np.inf or not narrowed.is_ruled_out_by(found.bound):
            return found
    return BoundedCells(no_cells(problem), np.inf, Proof("bound"))


def _on_all_points(
    posed: Posed, model: Any, edits: Edits, shares: Shares, values: Floats | None
) -> Shares:
    """A point with no users goes where the edits have put it, or else to the nearest UAV."""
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
