"""The prices and branches from which a proof for free positions is made."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from otmodel.certificate.questions import Attempt
from otmodel.check.evaluation import score
from otmodel.covering import is_covering
from otmodel.deployment.bound.proof import GlobalBound, Memory
from otmodel.deployment.rules import uncapped
from otmodel.location.starts import first_positions
from otmodel.problem.extremes import Shortfall
from otmodel.problem.instance import Instance, without_formation
from otmodel.problem.outcome import Outcome, Pricing, Pricings
from otmodel.problem.result import relative_gap
from otmodel.problem.solution import Solution
from otmodel.runtime.job import Job
from otmodel.serving.limits import LIMITS
from otmodel.serving.question import asking, serving_most, trimmed
from otmodel.serving.utility import bound_utility

# A new bound has this share of the time left.
BOUND_SHARE = 0.5
# Prices which show that those who must be served cannot be are scaled up by this factor, so that
# they outweigh all who may be left out.
OWED_SCALE = 1e9


def pricings_for(job: Job, attempt: Attempt, outcome: Outcome) -> Iterator[Pricings]:
    """Yield pricings that may reach the attempt's aim, in the unit of its cost.

    They are the `outcome`'s own, unless it proved its claim by other means, or with rules that the
    checker leaves out.
    """
    job = replace(job, instance=without_formation(job.instance))
    instance, is_utility = job.instance, job.instance.criterion.name == "utility"
    known = outcome.pricings
    if known and not (is_utility and instance.fleet.has_limit("max_power")):
        yield _converted(known, instance, attempt)
        if attempt.refutes or not (instance.objective == "served" and is_covering(instance)):
            return
    if attempt.refutes:
        yield from _refuting(job, attempt)
    elif job.cells is not None:
        part = job.part(BOUND_SHARE)
        if (gap := relative_gap(score(instance, job.cells).objective, outcome.bound)) is not None:
            part = part.with_options(prove=True, gap=min(max(gap, job.options.gap), 0.5))
        if is_utility:
            found = bound_utility(replace(part, instance=uncapped(instance)), job.cells)
        else:
            asked = instance if instance.criterion.is_cost else serving_most(instance)
            memory = Memory()
            if known:
                memory = Memory(
                    known[()].prices[instance.users.weights > 0], None, len(instance.users)
                )
            found = GlobalBound(replace(part, instance=asked), memory).finish(job.cells)
        yield _converted(found.pricings or {}, instance, attempt)


def _converted(pricings: Pricings, instance: Instance, attempt: Attempt) -> Pricings:
    """Convert the prices of the instance's own bound to those of the attempt's cost."""
    question, users = attempt.question, instance.users
    if question.exchange or instance.criterion.is_cost:
        return _times(pricings, question.exchange or 1.0)
    # The checker measures what each link lacks from a greatest utility of its own.
    more = (question.problem.data["utility"][0, 1] - Shortfall.of(instance).most) / users.demand
    return {key: own._replace(prices=own.prices + more) for key, own in pricings.items()}


def _refuting(job: Job, attempt: Attempt) -> Iterator[Pricings]:
    """Price the question whether enough can be served, and then whether all who must be can."""
    instance, question = job.instance, attempt.question
    asked: Instance | None = serving_most(instance)
    if instance.criterion.is_limit:
        limit = LIMITS[instance.criterion.name](instance)
        asked = next((each.instance for each in limit.questions(limit.level(question.level))), None)
    if asked is None or not asked.fleet.can_move:  # no new UAV flies
        yield {(): Pricing(np.full(len(instance.users), question.exchange), np.zeros(0), 0.0)}
        return
    users, is_owed = asked.users, asked.users.penalty_rates == np.inf
    if instance.serve:
        yield _times(_priced(job, asked), question.exchange)
    if instance.leaves_out and users.weights[is_owed].any():
        owed = replace(asked, users=users.but(weights=users.weights * is_owed, penalty=None))
        found = _priced(replace(job, instance=replace(owed, serve=1)), owed)
        yield _times(found, OWED_SCALE * question.exchange)


def _priced(job: Job, asked: Instance) -> Pricings:
    """Run the bound on whether the `asked` instance can serve what the job's own must."""
    start = Solution(first_positions(asked), np.full(len(asked.users), -1))
    if job.cells is not None and len(job.cells.positions) == asked.fleet.count:
        start = trimmed(asked, job.cells) or start
    question = asking(job.within(BOUND_SHARE), asked).with_options(prove=True)
    return GlobalBound(question).finish(start).pricings or {}


def _times(pricings: Pricings, unit: float) -> Pricings:
    return {lineage: pricing.times(unit) for lineage, pricing in pricings.items()}
