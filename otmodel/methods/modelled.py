"""The method milp for the objectives other than the power."""

import warnings
from contextlib import suppress
from dataclasses import replace
from typing import Any

from otmodel.association.feasibility import NoCells, require_links
from otmodel.baselines.greedy import greedy_covering
from otmodel.check.evaluation import score
from otmodel.deployment.global_search import deploy
from otmodel.engine.candidates import Candidates
from otmodel.formulations.aims import aim_of
from otmodel.formulations.flying import has_flies
from otmodel.methods.anywhere import within_share_if_found
from otmodel.methods.build import build
from otmodel.methods.whole_model import (
    INFEASIBLE,
    as_numbered,
    at_all_sites,
    on_all_points,
    solution_of,
)
from otmodel.milp.aimed import AimedRounds
from otmodel.milp.aimed_model import AimedModel, Assignment, flying_of, require_no_cuts
from otmodel.milp.completion import START_SECONDS
from otmodel.milp.edits import Edits
from otmodel.milp.in_place import load_solution
from otmodel.milp.selection import Flying
from otmodel.milp.size import merged
from otmodel.problem.errors import InputWarning
from otmodel.problem.instance import Instance
from otmodel.problem.outcome import Outcome
from otmodel.problem.result import ModelStats, Proof
from otmodel.problem.solution import Solution
from otmodel.runtime.clock import Clock
from otmodel.runtime.job import Job
from otmodel.serving.tightest import TightestParams, tightest

# For these, a sequence of covering models is quicker than the model of the least maximum.
IN_SEQUENCE = ("max-range", "max-loss", "rate")
# The shares of the time for a greedy start, and for the search for free positions.
START_SHARE, SEARCH_SHARE = 0.1, 0.5
# A model learns nothing for the next question, so each had better be settled at once.
PATIENT = TightestParams(quick=0.15, closing_caps=0.3)


def by_models(job: Job) -> Outcome:
    """Solve by one model, or by those of a search over a limit, from a greedy plan."""
    require_no_cuts(job.options, job.instance.criterion)
    if job.instance.fleet.can_move:
        return _at_found_positions(job)
    if (start := _first_plan(job)) is not None:
        job = job.starting_from(start)
    if job.instance.objective not in IN_SEQUENCE:
        return by_one_model(job)
    answers = _Answers(job.instance)
    return replace(tightest(job, answers, params=PATIENT), model=answers.stats, proof=answers.proof)


def by_one_model(job: Job) -> Outcome:
    """Solve the model of the instance's objective, from the job's cells if it has any."""
    instance = job.instance
    candidates = Candidates.of(instance, job.workers)
    require_links(candidates.posed, proved=True)
    candidates = candidates.with_problem(candidates.problem.power_alone())
    aim = aim_of(instance, candidates.posed.points)
    if candidates.rules and AimedModel.of(candidates.problem, aim, flying_of(instance), None):
        # Its rows for the rules between UAVs go into each round, as a user's would.
        is_kept = job.cells is not None and score(instance, job.cells).feasible
        job = job if is_kept else replace(job, cells=None)
        return by_edited_model(job, build(instance, job.options.formulation), load=False)
    job.log.as_solution = candidates.solution
    rounds = AimedRounds(job, candidates.problem, aim, flying_of(instance))
    if job.cells is not None:
        rounds.offer(candidates.cells(job.cells).shares)
    rounds.run()
    if rounds.is_impossible:
        reason = "no cells serve the users who must be served within the rules"
        return Outcome(proof=rounds.proof, model=rounds.stats, infeasible=reason)
    solution = candidates.solution(rounds.best.shares) if rounds.best else None
    return Outcome(solution, rounds.bound, rounds.bound, rounds.proof, rounds.stats)


def by_edited_model(job: Job, model: Any, load: bool) -> Outcome:
    """Solve a user's model of the instance's objective. Its rows go into each round's model."""
    instance, origin, edits = job.instance, model.origin, Edits.of(model)
    everywhere = at_all_sites(instance, origin.problem)
    flying = Flying.of(model, everywhere.count) if has_flies(model) else None
    named = origin.formulation if origin.formulation.name != Assignment.name else None
    job = job.with_options(formulation=named)
    rounds = AimedRounds(job, edits.problem, origin.aim.grouped(edits.groups), flying, edits)
    if (start := as_numbered(instance, model, _first_plan(job))) is not None:
        is_given = job.cells is not None
        clock = Clock(START_SECONDS) if is_given else job.clock
        if not rounds.offer(edits.contracted(start), clock) and is_given:
            message = "the start breaks a constraint, so it was only a guide"
            warnings.warn(message, InputWarning, stacklevel=4)
    rounds.run()
    if rounds.is_impossible:
        return Outcome(model=rounds.stats, infeasible=INFEASIBLE)
    if (best := rounds.best) is None:
        return Outcome(bound=rounds.bound, model=rounds.stats)
    edits.require_no_doubt(best.columns)
    shares = on_all_points(everywhere, edits, best.shares, best.flies, best.columns)
    if load:
        load_solution(model, shares, best.flies, job.options)
    solution = solution_of(instance, everywhere, shares, None if flying is None else best.flies)
    return Outcome(solution, rounds.bound, rounds.bound, rounds.proof, rounds.stats)


def _first_plan(job: Job) -> Solution | None:
    """Return the caller's start, or else a greedy plan if there is one."""
    with suppress(NoCells):
        return job.cells or greedy_covering(job.part(START_SHARE)).solution
    return None


def _at_found_positions(job: Job) -> Outcome:
    """Search for free positions, and solve the cells there. Nothing bounds the positions."""
    instance = job.instance

    def answer(part: Job) -> Outcome:
        # With no new UAV, only the existing stations are left, and nothing can move.
        return _Answers(instance)(part) if part.instance.fleet.is_placed else Outcome(deploy(part))

    def search(part: Job) -> Outcome:
        return tightest(part, answer) if instance.criterion.is_limit else Outcome(deploy(part))

    plan = within_share_if_found(search, job, SEARCH_SHARE).solution
    assert plan is not None
    found = by_models(replace(job, instance=instance.at(plan.positions)).part().starting_from(plan))
    return replace(found, bound=None, association_bound=found.bound)


class _Answers:
    """Answers each question by a model in which the `instance`'s share must be served."""

    def __init__(self, instance: Instance) -> None:
        self.instance, self.proof = instance, Proof("bound")
        self.stats: ModelStats | None = None

    def __call__(self, job: Job) -> Outcome:
        asked = replace(job.instance, serve=float(self.instance.serve))
        outcome = by_one_model(
            replace(job, instance=asked, cells=job.cells if asked.leaves_out else None)
        )
        if outcome.model is not None and outcome.proof is not None:
            self.stats, self.proof = merged(self.stats, outcome.model), outcome.proof
        return outcome
