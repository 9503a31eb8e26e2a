"""Each method, put together from association steps and a way to choose positions."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from otmodel.association.feasibility import NoCells
from otmodel.association.steps import Step, by_lemma1
from otmodel.baselines import population
from otmodel.baselines.equal_loads import by_equal_loads
from otmodel.baselines.keeping import baseline, by_nearest, heedful_of_penalties, heedless_of_caps
from otmodel.baselines.kmeans import best_kmeans
from otmodel.check.evaluation import score
from otmodel.deployment.alternation import ROUGH_GAIN, alternate, from_several_starts
from otmodel.deployment.bound.coverage import require_coverage
from otmodel.deployment.bound.proof import GlobalBound
from otmodel.deployment.global_search import MANY_POINTS, deploy
from otmodel.deployment.rules import (
    for_all_positions,
    positional_rules,
    positions_matter,
    power_alone,
    relaxed,
)
from otmodel.formulations.registry import is_restriction
from otmodel.location.starts import at_widest_reach, first_positions
from otmodel.location.step import relocate
from otmodel.methods.among import select
from otmodel.methods.at_sites import by_milp, by_proof
from otmodel.problem.arrays import Floats
from otmodel.problem.channel import is_built_in
from otmodel.problem.errors import InputError
from otmodel.problem.outcome import Outcome
from otmodel.problem.solution import Solution
from otmodel.runtime.job import Job

STARTS = 8
# An alternation has converged when a round gains less than this share.
CONVERGED = 1e-9
# Shares of the time: for the search, for the search before a bound, and for the global bound.
SEARCH_SHARE, SEARCH_SHARE_BEFORE_BOUND, BOUND_SHARE = 0.85, 0.2, 0.97
# By these shares of the time, the search and then a bound that was not asked for have ended.
QUICK_SHARES = 0.45, 0.93
# Posing more pairs of a point and a UAV would keep a stopped solve waiting.
MOST_LATE_PAIRS = 3_000_000
# Among candidates, the share of the time for the start of the swap search.
START_SHARE = 0.1
# The method milp: its starts, the gain at which it leaves each, and that of the best as a share of
# the gap. Then the shares of the time left for the starts, for the best, and for one round.
MILP_STARTS, EARLY_GAIN, LATE_GAIN = 4, 3e-3, 0.05
EARLY_SHARE, LATE_SHARE, ROUND_SHARE = 0.5, 0.6, 0.1


def exact(job: Job) -> Outcome:
    fleet = job.instance.fleet
    if fleet.is_placed:
        return _modelled(job, by_proof)
    if fleet.kind == "among":
        return _selected(job, _among_start(job.within(START_SHARE)), SEARCH_SHARE_BEFORE_BOUND)
    require_coverage(job.instance, job.clock)
    prove = job.options.prove if is_built_in(job.instance.radio.channel) else False
    if prove is False:
        return _with_proved_cells(job, _converged(job, SEARCH_SHARE))
    searching, bounding = (SEARCH_SHARE_BEFORE_BOUND, BOUND_SHARE) if prove else QUICK_SHARES
    proof = GlobalBound(job.within(bounding))
    try:
        solution = _converged(job, searching, proof.begin)
    except NoCells as failure:
        if not failure.proved:
            _require_enough_power(job)
        raise
    solution, bound = proof.finish(solution)
    outcome = _with_proved_cells(job, solution)
    if bound == 0 and not prove:
        return outcome
    return replace(outcome, lower_bound=bound, bound_ignores=positional_rules(job.instance))


def milp(job: Job) -> Outcome:
    """Find the cells by Pyomo models, in turn with the location step if positions are free.

    A few starts are then taken a short way, and the best of them to its end.
    """
    if job.instance.fleet.is_placed:
        return _modelled(job, by_milp)
    if job.instance.fleet.kind == "among":
        return _selected(job, _if_found(_voronoi_start, job))
    require_coverage(job.instance, job.clock)
    early = _if_found(_early_milp, job.within(EARLY_SHARE)) or deploy(job.within(EARLY_SHARE))
    late = job.starting_from(early).within(LATE_SHARE)
    solution = alternate(
        late, by_milp, LATE_GAIN * job.options.gap, ROUND_SHARE, loosely=True
    ).solution
    assert solution is not None
    return by_milp(job.starting_from(solution).part())


def lemma1(job: Job) -> Outcome:
    return _alternating(job, by_lemma1, STARTS)


@baseline
def voronoi(job: Job) -> Outcome:
    return _alternating(job, by_nearest, STARTS)


@baseline
def equal_loads(job: Job) -> Outcome:
    return _alternating(job, heedless_of_caps(heedful_of_penalties(by_equal_loads)), STARTS)


@baseline
def plain_alternation(job: Job) -> Outcome:
    """Alternate once, and begin by placing the UAVs, as the paper does."""
    start = _relocated(job)
    is_valid = score(job.instance, start).feasible
    return _alternating(
        replace(job, positions=start.positions, cells=start if is_valid else None), by_lemma1, 1
    )


@baseline
def location_only(job: Job) -> Outcome:
    solution = _relocated(job)
    for fault in score(job.instance, solution).violations:
        raise NoCells(fault, proved=False)
    return Outcome(solution)


kmeans = baseline(best_kmeans)
particle_swarm, evolution = baseline(population.particle_swarm), baseline(population.evolution)


def _is_too_late(job: Job, places: int) -> bool:
    """Whether the time is up, and the table of losses to so many `places` is large."""
    return len(job.instance.users) * places > MOST_LATE_PAIRS and job.clock.should_stop()


def _selected(job: Job, start: Solution | None, search_share: float = 0.0) -> Outcome:
    if start is not None and _is_too_late(job, len(job.instance.fleet.is_usable)):
        return Outcome(start, lemma1_power=math.inf)
    return select(job, start, search_share)


def _with_proved_cells(job: Job, solution: Solution) -> Outcome:
    """Prove the cells at the solution's positions, unless it is large and the time is up."""
    if _is_too_late(job, job.instance.fleet.count):
        return Outcome(solution, lemma1_power=math.inf)
    return by_proof(job.starting_from(solution).part())


def _relocated(job: Job) -> Solution:
    """Take one location step for the start's cells, or else for its positions' Voronoi cells.

    Where those break a rule, they are taken without the rules, and the step may mend that.
    """
    instance, cells = job.instance, job.cells or _if_found(_voronoi_start, job)
    if cells is None:
        positions = at_widest_reach(instance, _start_positions(job))
        cells = _voronoi_start(replace(job, instance=relaxed(instance), positions=positions))
    positions = relocate(instance, cells, rule=job.options.location, clock=job.clock)
    return Solution(positions, cells.shares)


def _if_found(search: Callable[[Job], Solution], job: Job) -> Solution | None:
    """Run the search, and return None if it fails without proving that there is no solution."""
    try:
        return search(job)
    except NoCells as failure:
        if failure.proved:
            raise
        return None


def _require_enough_power(job: Job) -> None:
    """Raise `NoCells` if a bound on the power alone, without the caps, is above their sum."""
    most = float(job.instance.fleet.power_cap.sum())
    if most == math.inf:
        return
    loose = power_alone(relaxed(job.instance))
    job = replace(job.part(), instance=loose)
    start = _if_found(_searched, job.within(SEARCH_SHARE_BEFORE_BOUND))
    if start is not None and score(loose, start).objective > most:
        bound = GlobalBound(job).finish(start, enough := most * (1 + 1e-9))[1]
        if bound > enough:
            raise NoCells(
                f"wherever they are, the UAVs need at least {bound:.4g} W together, and their "
                f"power caps add up to {most:.4g} W"
            )


def _start_positions(job: Job) -> Floats:
    return first_positions(job.instance) if job.positions is None else job.positions


def _voronoi_start(job: Job) -> Solution:
    try:
        solution = by_nearest(replace(job, positions=_start_positions(job))).solution
    except NoCells as failure:
        raise for_all_positions(job.instance, failure) from None
    assert solution is not None
    return solution


def _among_start(job: Job) -> Solution | None:
    """Take the caller's start, or else k-means moved to the candidates. Not all have one."""
    if job.positions is not None:
        return _if_found(_searched, job) or job.cells
    if not job.instance.radio.is_geometric or job.instance.load_cost.has_opening:
        return None
    # The power of Voronoi cells may overflow. Any other fault of the input shows again later.
    with suppress(InputError):
        return _if_found(_kmeans_start, job)
    return None


def _kmeans_start(job: Job) -> Solution:
    moved = best_kmeans(job.part(0.5)).solution
    assert moved is not None
    solution = by_lemma1(replace(job, positions=moved.positions)).solution
    assert solution is not None
    return solution


def _early_milp(job: Job) -> Solution:
    outcome = from_several_starts(job, by_milp, MILP_STARTS, EARLY_GAIN, ROUND_SHARE, loosely=True)
    assert outcome.solution is not None
    return outcome.solution


def _converged(
    job: Job, share: float, on_first: Callable[[Solution], None] = lambda _: None
) -> Solution:
    """Search for a share of the time. If that cuts it short, a good solution still comes before a
    proof: the alternation goes on for as long as it gains much."""
    search = job.within(share)
    solution = _searched(search, on_first)
    is_cut_short = search.clock.expired and not job.clock.expired
    if not is_cut_short or len(job.instance.users) > MANY_POINTS:
        return solution
    rest = job.starting_from(solution).within(BOUND_SHARE)
    return alternate(rest, by_lemma1, ROUGH_GAIN).solution or solution


def _searched(job: Job, on_first: Callable[[Solution], None] = lambda _: None) -> Solution:
    """Search for positions. Only the global search mends broken rules, or grounds UAVs."""
    fleet = job.instance.fleet
    is_hard = fleet.kind == "free" or positions_matter(job.instance) or job.instance.has_costs
    if job.options.location == "exact" and fleet.altitude is not None and is_hard:
        return deploy(job, on_first)
    solution = from_several_starts(job, by_lemma1, STARTS, CONVERGED).solution
    assert solution is not None
    return solution


def _alternating(job: Job, associate: Step, starts: int) -> Outcome:
    if job.instance.fleet.is_placed:
        return _placed(job, associate)
    if job.instance.fleet.altitude is not None:
        require_coverage(job.instance, job.clock)
    return from_several_starts(job, associate, starts, CONVERGED)


def _placed(job: Job, associate: Step) -> Outcome:
    """Solve an instance with every position given, where the association is the whole problem."""
    outcome = associate(replace(job, positions=job.instance.fleet.sites))
    return replace(outcome, lower_bound=outcome.association_bound)


def _modelled(job: Job, associate: Step) -> Outcome:
    """Solve at given sites. A restriction's own solution is returned, whatever its power."""
    if not is_restriction(job.options.formulation):
        return _placed(job, associate)
    from otmodel.methods.whole_model import by_restriction

    return by_restriction(job)
