"""The way in for a Pyomo model that a user has built and edited."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from otmodel.check.evaluation import score
from otmodel.methods.build import full_aim, full_problem
from otmodel.methods.conclude import conclude
from otmodel.methods.edited_search import EditedSearch
from otmodel.methods.modelled import by_edited_model
from otmodel.methods.solve import running
from otmodel.methods.warm_up import warm_up
from otmodel.methods.whole_model import as_numbered, first_solution, outcome_of
from otmodel.milp.edits import Edits
from otmodel.milp.folding import can_fold
from otmodel.milp.in_place import solve_as_it_stands, solve_lp
from otmodel.milp.objective import LinearObjective
from otmodel.milp.origin import ModelOrigin
from otmodel.problem.arguments import require_flag, require_type
from otmodel.problem.errors import InputError, InputWarning
from otmodel.problem.instance import Instance
from otmodel.problem.options import Options, available_cores
from otmodel.problem.outcome import Outcome
from otmodel.problem.result import Objective, Result
from otmodel.problem.solution import Solution
from otmodel.runtime.job import Job
from otmodel.solvers.registry import find_solver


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

    The result's bound and status are about the edited problem. If you changed the objective, they
    are about that: its value and bound are in `result.objective`, and the power has no bound. One
    that is linear in x, `flies`, `users`, `loss` and `uav_power` is solved as fast as the built-in
    one. The result is no worse than a `start` that keeps your constraints. With `relax` there is no
    solution, and the bound is that of the LP. The model is left as it is, unless `load` asks for
    the values to be written into it, and with `relax` the duals into `model.dual`.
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
    origin = ModelOrigin.checked(
        model, full_problem(instance), len(instance.stations), full_aim(instance)
    )
    if relax and (origin.formulation.kind == "restriction" or not origin.keeps_objective(model)):
        raise InputError(
            "relax=True bounds the instance's objective, which a restriction or an edited "
            "objective cannot do"
        )
    if not relax:
        origin.require_rules(model)
    find_solver(options.solver)
    among = instance.fleet.has_choice and not relax
    warm_up(free=among, models=True, candidates=among, threads=options.threads)
    with running(instance, options) as job:
        job = _with_start(job, start)
        if relax:
            outcome, objective = (
                outcome_of(job, model, solve_lp(model, options, job.clock, load)),
                None,
            )
        else:
            outcome, objective = _solved(job, model, load)
        result = replace(conclude(job, outcome), edited=True)
        return result if objective is None else _judged_by(objective, result, job)


def _with_start(job: Job, start: Solution | None) -> Job:
    if start is None:
        return job
    require_type("the start", start, Solution)
    for violation in score(job.instance, start).violations[:1]:
        warnings.warn(f"the start is not used: {violation}", InputWarning, stacklevel=3)
        return job
    return job.starting_from(start)


def _solved(job: Job, model: Any, load: bool) -> tuple[Outcome, Objective | None]:
    """Solve by the engine, whatever the formulation, or if that cannot be, as the model stands."""
    if model.origin.aim is not None and model.origin.keeps_objective(model):
        return by_edited_model(job, model, load), None
    is_restricted = model.origin.formulation.kind == "restriction"
    objective = None if is_restricted else LinearObjective.read(model)
    if objective is not None and can_fold(
        objective, edits := Edits.of(model, with_formation=False)
    ):
        find_solver(job.options.solver, linear=not edits.rows.nonlinear)
        return EditedSearch(job, model, objective, edits).run(load)
    first, is_given = as_numbered(job.instance, model, first_solution(job)), job.cells is not None
    answer = solve_as_it_stands(model, first, job.options, job.clock, load, keeps_start=is_given)
    return outcome_of(job, model, answer), answer.objective


def _judged_by(objective: Objective, result: Result, job: Job) -> Result:
    """Make a result's status and gap those of an edited objective."""
    result = replace(result, objective=objective, lower_bound=None, association_gap=None)
    if result.solution is None:
        return result
    if objective.gap is None or objective.gap > job.options.gap:
        return replace(result, status="feasible", stopped_by=job.clock.stop_reason)
    return replace(
        result, status="optimal", stopped_by="interrupt" if job.clock.interrupted else "gap"
    )
