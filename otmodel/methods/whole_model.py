"""Between an instance and a whole model from `build`, which is solved as it stands."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from otmodel.association.feasibility import NoCells
from otmodel.association.steps import by_lemma1
from otmodel.deployment.alternation import ROUGH_GAIN, from_several_starts
from otmodel.engine.candidates import Candidates
from otmodel.engine.posing import Posed, relaying
from otmodel.methods.build import build
from otmodel.milp.edits import Edits
from otmodel.milp.in_place import Answer, solve_as_it_stands
from otmodel.milp.size import built_in_time
from otmodel.problem.arrays import Bools, Floats
from otmodel.problem.cells import CellProblem
from otmodel.problem.instance import Instance, at_every_site
from otmodel.problem.outcome import Outcome
from otmodel.problem.result import Proof
from otmodel.problem.shares import Shares
from otmodel.problem.solution import Solution
from otmodel.runtime.job import Job

INFEASIBLE = "the model's constraints admit no solution"
# The share of the time for a first solution.
FIRST_SHARE = 0.1


def by_restriction(job: Job) -> Outcome:
    """Return the solution of a model that leaves solutions out, even if a search could beat it."""
    options, first = job.options, first_solution(job)
    shape: dict[str, Any] = {"pieces": options.pieces, "loads": options.loads}
    model = built_in_time(partial(build, job.instance, options.formulation, **shape), job.clock)
    answer = Answer()
    if model is not None:
        start = as_numbered(job.instance, model, first)
        answer = solve_as_it_stands(model, start, options, job.clock, load=False)
    if answer.shares is not None:
        return outcome_of(job, model, answer)
    fate = "has no solution" if answer.infeasible else "was stopped before its first solution"
    return Outcome(model=answer.stats, failure=f"the formulation {fate}")


def first_solution(job: Job) -> Solution | None:
    """Return the caller's start, or else the Lemma 1 search's solution. Neither knows of edits."""
    if job.cells is not None:
        return job.cells
    fleet, job = job.instance.fleet, job.part(FIRST_SHARE)
    try:
        if fleet.is_placed:
            return by_lemma1(replace(job, positions=fleet.sites)).solution
        return from_several_starts(job, by_lemma1, 1, ROUGH_GAIN).solution
    except NoCells:
        return None


def at_all_sites(instance: Instance, problem: CellProblem) -> Candidates:
    """Pose a UAV at every site, on all points. With given sites, all of them may fly."""
    assert instance.fleet.sites is not None
    points = np.arange(problem.point_count)
    posed = Posed(at_every_site(instance), instance.fleet.sites, points, problem)
    return Candidates.on(instance, posed)


def as_numbered(instance: Instance, model: Any, start: Solution | None) -> Shares | None:
    """Return the start's shares, with the UAVs numbered as the model's."""
    if start is None:
        return None
    shares = start.shares_at(instance.stations)
    shares = (
        shares.tidied() if instance.split else Shares.whole(shares.largest(len(instance.users)))
    )
    if instance.fleet.is_placed:
        return shares
    candidates = at_all_sites(instance, model.origin.problem)
    return candidates.cells(Solution(start.positions, shares)).shares


def solution_of(
    instance: Instance, everywhere: Candidates, shares: Shares, flies: Bools | None
) -> Solution:
    """Convert shares that are numbered as the model's. Idle UAVs are listed if `flies` says so."""
    listed = np.arange(len(everywhere))
    if not instance.fleet.is_placed:
        required = everywhere.required if flies is None else everywhere.required | flies
        listed, shares = replace(everywhere, required=required).chosen(shares)
    listed = listed[~everywhere.problem.is_rest[listed]]
    positions = everywhere.posed.positions[listed]
    if flies is None:
        has_users = instance.users.weights[shares.point] > 0
        return Solution(
            positions, shares, flies=relaying(instance, positions, shares.only(has_users))
        )
    return Solution(positions, shares, flies=flies[listed])


def on_all_points(
    everywhere: Candidates,
    edits: Edits,
    cells: Shares,
    flies: Bools,
    columns: Floats,
    by_pair: Floats | float = 0.0,
) -> Shares:
    """Extend the cells of the `edits` to the points with no users.

    Each goes where the rows say, or else to the nearest of the UAVs of least cost `by_pair`.
    """
    problem = everywhere.problem
    points, empty = np.flatnonzero(edits.groups >= 0), np.flatnonzero(edits.groups < 0)
    table = np.zeros(problem.loss.shape)
    table[:, points] = cells.table(*edits.problem.loss.shape)[:, edits.groups[points]]
    posed = replace(everywhere.posed, points=points)
    near = posed.solution(Shares.from_table(table[:, points])).assignment[empty]
    costs = np.where(problem.allowed & flies[:, None], by_pair, np.inf)[:, empty]
    is_least = costs[near, np.arange(len(empty))] == costs.min(axis=0)
    table[np.where(is_least, near, costs.argmin(axis=0)), empty] = 1
    table[:, [j for _, j in edits.own_shares]] = 0
    for pair, column in edits.own_shares.items():
        table[pair] = columns[column]
    return Shares.from_table(table / table.sum(axis=0))


def outcome_of(job: Job, model: Any, answer: Answer) -> Outcome:
    problem = model.origin.problem
    everywhere, shares = at_all_sites(job.instance, problem), answer.shares
    solution = (
        None if shares is None else solution_of(job.instance, everywhere, shares, answer.flies)
    )
    proof = Proof("milp", model.origin.formulation.name, problem.point_count)
    reason = INFEASIBLE if answer.infeasible else None
    return Outcome(solution, answer.bound, answer.bound, proof, answer.stats, reason)
