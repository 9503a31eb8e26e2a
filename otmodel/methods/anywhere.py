"""The method exact with free positions: a search, a bound, and a proof of the cells."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from otmodel.association.feasibility import NoCells
from otmodel.association.steps import Step, by_lemma1
from otmodel.deployment.alternation import ROUGH_GAIN, alternate, from_several_starts
from otmodel.deployment.bound.coverage import require_coverage
from otmodel.deployment.bound.proof import GlobalBound
from otmodel.deployment.global_search import MANY_POINTS, deploy
from otmodel.deployment.rules import positions_matter
from otmodel.location.reach import Reach
from otmodel.methods.at_sites import by_proof
from otmodel.oracles.box.envelope import unbounded_because
from otmodel.problem.channel import is_built_in
from otmodel.problem.outcome import Outcome
from otmodel.problem.solution import Solution
from otmodel.runtime.job import Job

Found = TypeVar("Found", Solution, Outcome)

STARTS = 8
# An alternation has converged when a round gains less than this share.
CONVERGED = 1e-9
# Shares of the time: for the search, for the search before a bound, and for the global bound.
SEARCH_SHARE, SEARCH_SHARE_BEFORE_BOUND, BOUND_SHARE = 0.85, 0.2, 0.97
# By these shares of the time, the search and then a bound that was not asked for have ended.
QUICK_SHARES = 0.45, 0.93
# Posing more pairs of a point and a UAV would keep a stopped solve waiting.
MOST_LATE_PAIRS = 3_000_000


def anywhere(job: Job) -> Outcome:
    """Find positions and cells of least cost, and bound what any others could do."""
    require_coverage(job.instance, job.clock)
    searching, bounding = shares_of_time(job)
    if not bounding:
        return _with_proved_cells(job, _converged(job, searching))
    proof = GlobalBound(job.within(bounding))
    found = proof.finish(_converged(job, searching, proof.begin))
    assert found.solution is not None
    outcome = _with_proved_cells(job, found.solution)
    if found.bound == 0 and not job.options.prove:
        return outcome
    return replace(outcome, bound=found.bound, pricings=found.pricings)


def shares_of_time(job: Job) -> tuple[float, float]:
    """Choose the shares of the time by which the search, and any bound, have ended."""
    if job.options.prove is False or unbounded_because(job.instance) is not None:
        return SEARCH_SHARE, 0.0
    # At the edge of a reach or of a user's own channel, the bound needs the time more.
    reach = Reach.of(job.instance)
    has_edges = (reach is not None and reach.binds) or not is_built_in(job.instance.radio.channel)
    if job.options.prove or (has_edges and len(job.instance.users) <= MANY_POINTS):
        return SEARCH_SHARE_BEFORE_BOUND, BOUND_SHARE
    return QUICK_SHARES


def searched(job: Job, on_first: Callable[[Solution], None] = lambda _: None) -> Solution:
    """Search for positions. Only the global search mends broken rules, or grounds UAVs."""
    fleet = job.instance.fleet
    is_hard = fleet.kind == "free" or positions_matter(job.instance) or job.instance.has_costs
    if job.options.location == "exact" and fleet.can_move and is_hard:
        return deploy(job, on_first)
    solution = from_several_starts(job, by_lemma1, STARTS, CONVERGED).solution
    assert solution is not None
    return solution


def is_too_late(job: Job, places: int) -> bool:
    """Whether the time is up, and the table of losses to so many `places` is large."""
    return len(job.instance.users) * places > MOST_LATE_PAIRS and job.clock.should_stop()


def if_found(search: Callable[[Job], Found], job: Job) -> Found | None:
    """Run the search, and return None if it fails without proving that there is no solution."""
    try:
        return search(job)
    except NoCells as failure:
        if failure.proved:
            raise
        return None


def within_share_if_found(method: Step, job: Job, share: float) -> Outcome:
    """Run the method for a share of the time left, and on to the end if it has no plan by then."""
    try:
        return method(job.within(share))
    except NoCells as failure:
        if failure.proved or job.clock.expired or job.clock.stop_reason != "time":
            raise
    return method(job.with_options(seed=job.options.seed % 2**62 + 1))


def _with_proved_cells(job: Job, solution: Solution) -> Outcome:
    """Prove the cells at the solution's positions, unless it is large and the time is up."""
    if is_too_late(job, job.instance.fleet.count):
        return Outcome(solution, lemma1_power=math.inf)
    return by_proof(job.starting_from(solution).part())


def _converged(
    job: Job, share: float, on_first: Callable[[Solution], None] = lambda _: None
) -> Solution:
    """Search for a share of the time. If that cuts it short, a good solution still comes before a
    proof: the alternation goes on for as long as it gains much."""
    search = job.within(share)
    solution = searched(search, on_first)
    is_cut_short = search.clock.expired and not job.clock.expired
    if not is_cut_short or len(job.instance.users) > MANY_POINTS:
        return solution
    rest = job.starting_from(solution).within(BOUND_SHARE)
    return alternate(rest, by_lemma1, ROUGH_GAIN).solution or solution
