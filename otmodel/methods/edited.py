"""The way in for a Pyomo model that a user has built and edited."""

from dataclasses import replace
from typing import Any

from otmodel.methods.conclude import conclude
from otmodel.methods.warm_up import warm_up
from otmodel.milp.amended import relax_edited, solve_edited
from otmodel.milp.full_model import build, full_problem
from otmodel.milp.scaling import provable_gap
from otmodel.problem.arguments import require_type
from otmodel.problem.instance import Instance
from otmodel.problem.options import Options, available_cores
from otmodel.problem.outcome import Outcome
from otmodel.problem.result import Proof, Result
from otmodel.problem.solution import Solution
from otmodel.runtime.clock import Clock
from otmodel.runtime.job import Job
from otmodel.runtime.workers import Workers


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
) -> Result:
    """Solve a model from `build`, with any variables and constraints that you have added.

    The result's bound and status are about the edited problem. If you changed the objective, it
    has that objective's solution, its true power, and no bound. With `relax` it has no solution,
    and its `lower_bound` is that of the LP. The model itself is left as it is.
    """
    require_type("the instance", instance, Instance)
    options = Options(
        method="milp",
        solver=solver,
        reduce=False,
        gap=gap,
        time_limit=time_limit,
        seed=seed,
        threads=available_cores() if threads is None else threads,
    )
    warm_up(free=False)
    clock = Clock(options.time_limit)
    with clock.catching_ctrl_c(), Workers(options.threads) as workers:
        outcome = _outcome(instance, model, options, clock, relax)
        return conclude(Job(instance, options, clock, workers), outcome)


def by_restriction(job: Job) -> Outcome:
    """The solution of a model that leaves solutions out, even if a search could beat it."""
    instance, options = job.instance, job.options
    model = build(instance, options.formulation, pieces=options.pieces, loads=options.loads)
    found = _outcome(instance, model, options, job.clock, relax=False)
    return Outcome(found.solution, proof=found.proof, model=found.model)


def _outcome(
    instance: Instance, model: Any, options: Options, clock: Clock, relax: bool
) -> Outcome:
    problem, sites = full_problem(instance), instance.fleet.sites
    options = replace(options, gap=provable_gap(problem, options.gap))
    answer = (relax_edited if relax else solve_edited)(problem, model, options, clock)
    return Outcome(
        solution=None if sites is None or answer.shares is None else Solution(sites, answer.shares),
        lower_bound=answer.bound,
        association_bound=answer.bound,
        proof=Proof("milp", model.origin.formulation.name, problem.point_count),
        model=answer.stats,
        infeasible="the model's constraints admit no solution" if answer.infeasible else None,
    )
