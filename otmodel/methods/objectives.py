"""The method exact for each objective. All of them rest on the question of the most served."""

import itertools
from dataclasses import replace

from otmodel.association.feasibility import NoCells
from otmodel.check.evaluation import score
from otmodel.deployment.most_served import balanced
from otmodel.engine.goal import QUICK_GAP
from otmodel.methods.formation import in_formation
from otmodel.methods.most_at_sites import balanced_at_sites
from otmodel.methods.most_served import MostServed
from otmodel.methods.recipes import exact as least_cost
from otmodel.problem.outcome import Outcome
from otmodel.problem.solution import Solution
from otmodel.runtime.job import Job
from otmodel.serving.question import asking, is_refuted, no_plan, serving_most
from otmodel.serving.thrift import thrifty
from otmodel.serving.tightest import TightestParams, tightest

# A turn in the search for any plan has this share of the time left, or all of it once that is the
# second share of the limit.
TURN_SHARE, LAST_TURN = 0.6, 0.2


def exact(job: Job) -> Outcome:
    """Optimise the instance's objective, and prove a bound on it."""
    instance, answer = job.instance, MostServed()
    is_free = instance.fleet.can_move
    if is_free and instance.fleet.formation:
        return in_formation(job, exact)
    if instance.criterion.is_limit:
        enough = QUICK_GAP if is_free and not job.options.prove else 0.0
        # The annealing at given places takes whole points, and no rules between UAVs.
        can_anneal = not (instance.split or instance.fleet.formation)
        balance = balanced if is_free else balanced_at_sites if can_anneal else None
        return tightest(job, answer, balance, enough, TightestParams(persists=True))
    if instance.objective == "served":
        return _most_served(job, answer)
    optimise = least_cost if instance.criterion.is_cost else answer
    try:
        return optimise(job)
    except NoCells as failure:
        if failure.proved:
            raise
        return optimise(job.starting_from(_any_plan(job, answer, failure)))


def _any_plan(
    job: Job, answer: MostServed, failure: NoCells, start: Solution | None = None
) -> Solution:
    """Look for a plan that keeps all rules, with ever new seeds, until the time is up.

    Raise `NoCells` once a bound shows that there is none, and the `failure` if the time runs out.
    """
    asked, seed = serving_most(job.instance), job.options.seed % 2**62
    # A bound is the only way to end early. Every other turn gives it most of the time.
    for turn, prove in enumerate(itertools.cycle([None, True])):
        if job.clock.should_stop():
            break
        part = job.with_options(seed=seed + turn, prove=prove)
        is_last = job.clock.remaining < LAST_TURN * job.options.time_limit
        question = asking(part if is_last else part.within(TURN_SHARE), asked, start)
        try:
            outcome = answer(question)
        except NoCells as own:
            outcome = own.outcome
        if outcome.solution is not None and score(job.instance, outcome.solution).feasible:
            return outcome.solution
        if is_refuted(question, outcome):
            raise NoCells(outcome.infeasible or no_plan(job.instance))
        start = None
    raise failure


def _most_served(job: Job, answer: MostServed) -> Outcome:
    """Serve the most with no least share. Only if that share is missed does it have a part."""
    instance, asked = job.instance, serving_most(job.instance)
    most = replace(job, instance=asked).within(1 - TightestParams.thrift)
    try:
        outcome = answer(most)
    except NoCells as failure:
        if failure.proved:
            raise
        outcome = answer(most.starting_from(_any_plan(job, answer, failure)))
    plan = outcome.solution
    if plan is None or not score(instance, plan).feasible:
        if is_refuted(asking(job, asked), outcome):
            raise NoCells(no_plan(instance))
        plan = _any_plan(job, answer, NoCells(None), plan)
    scored = score(instance, plan)
    cheap = thrifty(replace(job, instance=asked), plan, scored.served * (1 + 1e-9))
    found = score(instance, cheap)
    if not (found.feasible and found.objective >= scored.objective * (1 - 1e-11)):
        cheap = plan
    is_in_place = not instance.fleet.can_move
    return replace(
        outcome, solution=cheap, association_bound=outcome.bound if is_in_place else None
    )
