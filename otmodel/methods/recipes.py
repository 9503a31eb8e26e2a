"""Each method, put together from association steps and a way to choose positions."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial

from otmodel.association.feasibility import NoCells
from otmodel.association.steps import Step, by_lemma1
from otmodel.baselines import population
from otmodel.baselines.equal_loads import by_equal_loads
from otmodel.baselines.greedy import greedy_covering
from otmodel.baselines.keeping import baseline, by_nearest, heedful_of_penalties, heedless_of_caps
from otmodel.baselines.kmeans import best_kmeans
from otmodel.baselines.stand_in import for_any_objective
from otmodel.check.evaluation import score
from otmodel.deployment.alternation import alternate, from_several_starts, require_rules
from otmodel.deployment.bound.coverage import require_coverage
from otmodel.deployment.global_search import deploy
from otmodel.deployment.rules import for_all_positions, relaxed
from otmodel.engine.posing import relaying
from otmodel.formulations.registry import is_restriction
from otmodel.location.starts import at_widest_reach, first_positions
from otmodel.location.step import relocate
from otmodel.methods.among import select
from otmodel.methods.anywhere import (
    CONVERGED,
    SEARCH_SHARE_BEFORE_BOUND,
    STARTS,
    anywhere,
    if_found,
    is_too_late,
    searched,
)
from otmodel.methods.at_sites import by_milp, by_proof
from otmodel.methods.formation import at_found_formation
from otmodel.problem.arrays import Floats
from otmodel.problem.errors import InputError
from otmodel.problem.outcome import Outcome
from otmodel.problem.solution import Solution
from otmodel.runtime.job import Job

# Among candidates, the share of the time for the start of the swap search.
START_SHARE = 0.1
# The method milp: its starts, the gain at which it leaves each, and that of the best as a share of
# the gap. Then the shares of the time left for the starts, for the best, and for one round.
MILP_STARTS, EARLY_GAIN, LATE_GAIN = 4, 3e-3, 0.05
EARLY_SHARE, LATE_SHARE, ROUND_SHARE = 0.5, 0.6, 0.1


def exact(job: Job) -> Outcome:
    fleet = job.instance.fleet
    if fleet.chooses_formation:
        return select(job, job.cells)
    if fleet.is_placed:
        return _modelled(job, by_proof)
    if fleet.kind == "among":
        return _selected(job, _among_start(job.within(START_SHARE)), SEARCH_SHARE_BEFORE_BOUND)
    return anywhere(job)


def milp(job: Job) -> Outcome:
    """Find the cells by Pyomo models, in turn with the location step if positions are free.

    A few starts are then taken a short way, and the best of them to its end.
    """
    fleet = job.instance.fleet
    if fleet.formation and fleet.can_move:
        return at_found_formation(job, milp)
    if not job.instance.criterion.is_cost:
        from otmodel.methods.modelled import by_models

        return by_models(job)
    if fleet.chooses_formation:
        return select(job, job.cells)
    if fleet.is_placed:
        return _modelled(job, by_milp)
    if fleet.kind == "among":
        return _selected(job, if_found(_voronoi_start, job))
    require_coverage(job.instance, job.clock)
    early = if_found(_early_milp, job.within(EARLY_SHARE)) or deploy(job.within(EARLY_SHARE))
    late = job.starting_from(early).within(LATE_SHARE)
    solution = alternate(
        late, by_milp, LATE_GAIN * job.options.gap, ROUND_SHARE, loosely=True
    ).solution
    assert solution is not None
    return by_milp(job.starting_from(solution).part())


def lemma1(job: Job) -> Outcome:
    run = for_any_objective(partial(_alternating, associate=by_lemma1), keeps_caps=True)
    return (
        run
        if job.instance.criterion.is_cost and not job.instance.fleet.formation
        else baseline(run)
    )(job)


@baseline
@for_any_objective
def voronoi(job: Job) -> Outcome:
    return _alternating(job, by_nearest)


@baseline
@for_any_objective
def equal_loads(job: Job) -> Outcome:
    return _alternating(job, heedless_of_caps(heedful_of_penalties(by_equal_loads)))


@baseline
@partial(for_any_objective, keeps_caps=True)
def plain_alternation(job: Job) -> Outcome:
    """Alternate once, and begin by placing the UAVs, as the paper does."""
    start = _relocated(job)
    is_valid = score(job.instance, start).feasible
    return _alternating(
        replace(job, positions=start.positions, cells=start if is_valid else None), by_lemma1, 1
    )


@baseline
@for_any_objective
def location_only(job: Job) -> Outcome:
    solution = _relocated(job)
    require_rules(job.instance, solution)
    return Outcome(solution)


kmeans, greedy = baseline(best_kmeans), baseline(greedy_covering)
particle_swarm, evolution = baseline(population.particle_swarm), baseline(population.evolution)


def _selected(job: Job, start: Solution | None, search_share: float = 0.0) -> Outcome:
    if start is not None and is_too_late(job, len(job.instance.fleet.is_usable)):
        return Outcome(start, lemma1_power=math.inf)
    return select(job, start, search_share)


def _relocated(job: Job) -> Solution:
    """Take one location step for the start's cells, or else for its positions' Voronoi cells.

    Where those break a rule, they are taken without the rules, and the step may mend that.
    """
    instance, cells = job.instance, job.cells or if_found(_voronoi_start, job)
    if cells is None:
        positions = at_widest_reach(instance, _start_positions(job))
        cells = _voronoi_start(replace(job, instance=relaxed(instance), positions=positions))
    positions = relocate(instance, cells, rule=job.options.location, clock=job.clock)
    return Solution(positions, cells.shares, flies=relaying(instance, positions, cells.shares))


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
        return if_found(searched, job) or job.cells
    if not job.instance.radio.is_geometric or job.instance.load_cost.has_opening:
        return None
    # The power of Voronoi cells may overflow. Any other fault of the input shows again later.
    with suppress(InputError):
        return if_found(_kmeans_start, job)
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


def _alternating(job: Job, associate: Step, starts: int = STARTS) -> Outcome:
    if job.instance.fleet.is_placed:
        return _placed(job, associate)
    if job.instance.fleet.can_move:
        require_coverage(job.instance, job.clock)
    return from_several_starts(job, associate, starts, CONVERGED)


def _placed(job: Job, associate: Step) -> Outcome:
    """Solve an instance with every position given, where the association is the whole problem."""
    outcome = associate(replace(job, positions=job.instance.fleet.sites))
    return replace(outcome, bound=outcome.association_bound)


def _modelled(job: Job, associate: Step) -> Outcome:
    """Solve at given sites. A restriction's own solution is returned, whatever its power."""
    if not is_restriction(job.options.formulation):
        return _placed(job, associate)
    from otmodel.methods.whole_model import by_restriction

    return by_restriction(job)
