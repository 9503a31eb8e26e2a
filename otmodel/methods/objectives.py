"""The method exact for each objective, and what it says when the rules leave no solution."""

from dataclasses import replace

from otmodel.association.feasibility import NoCells
from otmodel.check.evaluation import score
from otmodel.deployment.bound.proof import QUICK_GAP
from otmodel.methods.most_served import MostServed
from otmodel.methods.recipes import exact as least_cost
from otmodel.problem.outcome import Outcome
from otmodel.runtime.job import Job
from otmodel.serving.question import asking, needed_load, serving_most
from otmodel.serving.thrift import thrifty
from otmodel.serving.tightest import tightest

# The share of the time that is kept to lower the power of a plan that serves the most.
THRIFT_SHARE = 0.04


def exact(job: Job) -> Outcome:
    """Optimise the instance's objective, and prove a bound on it."""
    instance = job.instance
    if instance.criterion.is_cost:
        return least_cost(job)
    if instance.criterion.is_limit:
        is_quick = instance.fleet.altitude is not None and not job.options.prove
        return tightest(job, MostServed(), QUICK_GAP * is_quick)
    return _most_served(job) if instance.objective == "served" else MostServed()(job)


def _most_served(job: Job) -> Outcome:
    """Serve the most with no least share, and then see whether that share is reached."""
    instance, answer = job.instance, MostServed()
    asked, needed = serving_most(instance), needed_load(instance)
    outcome = answer(replace(job, instance=asked).within(1 - THRIFT_SHARE))
    plan, bound = outcome.solution, outcome.bound
    if plan is None or not score(instance, plan).feasible:
        if bound is None or bound >= needed:
            outcome = answer(asking(job, asked, plan))
            plan = outcome.solution
            bound = min((b for b in (bound, outcome.bound) if b is not None), default=None)
        if plan is None or not score(instance, plan).feasible:
            raise NoCells(
                "the share to serve is out of reach", bound is not None and bound < needed
            )
    scored = score(instance, plan)
    cheap = thrifty(replace(job, instance=asked), plan, scored.served * (1 + 1e-9))
    found = score(instance, cheap)
    is_as_good = found.feasible and found.objective >= scored.objective * (1 - 1e-11)
    return replace(outcome, solution=cheap if is_as_good else plan, bound=bound)
