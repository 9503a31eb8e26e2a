"""The method exact for the most served and the most utility. It picks the engine for the fleet."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from otmodel.association.feasibility import NoCells
from otmodel.check.evaluation import score
from otmodel.covering import is_covering
from otmodel.deployment.bound.proof import GlobalBound, Memory
from otmodel.deployment.global_search import deploy
from otmodel.methods.anywhere import shares_of_time
from otmodel.methods.formation import searched_in_formation
from otmodel.methods.most_at_sites import most_among, most_at_positions
from otmodel.oracles.box.tolls import has_tolls
from otmodel.problem.outcome import Outcome
from otmodel.problem.solution import Solution
from otmodel.runtime.job import Job
from otmodel.serving.question import Answerer, asking, is_refuted, no_plan, serving_most
from otmodel.serving.utility import bound_utility

# The share of a question's time for the search, if it starts from the plan of an earlier one.
WARM_SEARCH_SHARE = 0.06


class MostServed:
    """Answers a series of questions about the same users, each from what the last has learnt."""

    def __init__(self) -> None:
        self._memory = Memory()

    @cached_property
    def _covering(self) -> Answerer:
        from otmodel.covering.answer import Covering  # slow to load

        return Covering()

    def __call__(self, job: Job) -> Outcome:
        fleet = job.instance.fleet
        if job.instance.objective == "served" and is_covering(job.instance):
            return self._covering(job)
        if fleet.is_placed and not fleet.chooses_formation:
            return most_at_positions(replace(job, positions=fleet.sites))
        if not fleet.can_move:
            return most_among(job)
        if fleet.formation:
            return searched_in_formation(job.positions, job)
        return self._anywhere(job)

    def _anywhere(self, job: Job) -> Outcome:
        searching, bounding = shares_of_time(job)
        if bounding and job.target is not None and job.cells is not None:
            searching = WARM_SEARCH_SHARE
        try:
            solution = deploy(job.within(searching))
        except NoCells as failure:
            if failure.proved or (start := _serving_the_owed(job.within(searching))) is None:
                raise
            solution = deploy(job.within(searching).starting_from(start))
        value = score(job.instance, solution).objective
        if not bounding or (job.target is not None and value >= job.target):
            return Outcome(solution)
        # With no caps, a utility is bounded faster as a cost.
        is_capped = job.instance.fleet.has_limit("max_power")
        if job.instance.objective != "served" and not (is_capped and has_tolls(job.instance)):
            return bound_utility(job.within(bounding), solution)
        return GlobalBound(job.within(bounding), self._memory).finish(solution)


def _serving_the_owed(job: Job) -> Solution | None:
    """Find a plan for just the users who must be served. Raise `NoCells` if there is none."""
    users = job.instance.users
    if not (is_owed := users.penalty_rates == np.inf).any():
        return None
    owed = users.but(weights=users.weights * is_owed, penalty=None)
    everyone = replace(job.instance, users=owed, objective="served", serve=1)
    question = asking(replace(job, instance=everyone), serving_most(everyone))
    if is_refuted(question, outcome := MostServed()(question)):
        raise NoCells(no_plan(job.instance))
    assert outcome.solution is not None
    shares = outcome.solution.shares
    shares = replace(shares.only(is_owed[shares.point]), size=len(users))
    plan = Solution(outcome.solution.positions, shares)
    return plan if score(job.instance, plan).feasible else None
