"""Each method, put together from association steps and a way to choose positions."""

from collections.abc import Callable
from dataclasses import replace

from otmodel.association.feasibility import NoCells
from otmodel.association.steps import Step, by_lemma1, by_milp, by_proof, by_voronoi
from otmodel.baselines.equal_loads import by_equal_loads
from otmodel.baselines.kmeans import kmeans as kmeans
from otmodel.baselines.population import evolution as evolution
from otmodel.baselines.population import particle_swarm as particle_swarm
from otmodel.deployment.alternation import alternate, from_several_starts
from otmodel.deployment.bound.proof import prove_deployment
from otmodel.deployment.global_search import deploy
from otmodel.deployment.selection.search import select
from otmodel.deployment.starts import first_positions
from otmodel.formulations.registry import is_restriction
from otmodel.location.step import relocate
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
# The method milp: its starts, the gain at which it leaves each, and that of the best as a share of
# the gap. Then the shares of the time left for the starts, for the best, and for one round.
MILP_STARTS, EARLY_GAIN, LATE_GAIN = 4, 3e-3, 0.05
EARLY_SHARE, LATE_SHARE, ROUND_SHARE = 0.5, 0.6, 0.1


def exact(job: Job) -> Outcome:
    fleet = job.instance.fleet
    if fleet.is_placed:
        return _modelled(job, by_proof)
    proves = job.options.prove and is_built_in(job.instance.radio.channel)
    if fleet.kind == "among":
        return select(job, _if_found(_searched, job.within(SEARCH_SHARE_BEFORE_BOUND)))
    solution = _searched(job.within(SEARCH_SHARE_BEFORE_BOUND if proves else SEARCH_SHARE))
    bound = None
    if proves:
        solution, bound = prove_deployment(job.within(BOUND_SHARE), solution)
    return replace(by_proof(job.starting_from(solution).part()), lower_bound=bound)


def milp(job: Job) -> Outcome:
    """With free positions, a few starts are taken a short way, and the best of them to its end."""
    if job.instance.fleet.is_placed:
        return _modelled(job, by_milp)
    if job.instance.fleet.kind == "among":
        return select(job, _if_found(_voronoi_start, job))
    early = from_several_starts(
        job.within(EARLY_SHARE), by_milp, MILP_STARTS, EARLY_GAIN, ROUND_SHARE, loosely=True
    )
    assert early.solution is not None
    late = job.starting_from(early.solution).within(LATE_SHARE)
    solution = alternate(
        late, by_milp, LATE_GAIN * job.options.gap, ROUND_SHARE, loosely=True
    ).solution
    assert solution is not None
    return by_milp(job.starting_from(solution).part())


def lemma1(job: Job) -> Outcome:
    return _alternating(job, by_lemma1, STARTS)


def voronoi(job: Job) -> Outcome:
    return _alternating(job, by_voronoi, STARTS)


def equal_loads(job: Job) -> Outcome:
    return _alternating(job, by_equal_loads, STARTS)


def plain_alternation(job: Job) -> Outcome:
    """As in the paper, the first step places the UAVs."""
    start = location_only(job).solution
    assert start is not None
    return _alternating(job.starting_from(start), by_lemma1, 1)


def location_only(job: Job) -> Outcome:
    """The cells are the start's, or else the Voronoi cells of its positions."""
    cells = job.cells or _voronoi_start(job)
    return Outcome(Solution(relocate(job.instance, cells, rule=job.options.location), cells.shares))


def _if_found(search: Callable[[Job], Solution], job: Job) -> Solution | None:
    """A start for a selection, which can do without one."""
    try:
        return search(job)
    except (NoCells, InputError) as failure:
        if isinstance(failure, NoCells) and failure.proved:
            raise
        return None


def _voronoi_start(job: Job) -> Solution:
    positions = first_positions(job.instance) if job.positions is None else job.positions
    solution = by_voronoi(replace(job, positions=positions)).solution
    assert solution is not None
    return solution


def _searched(job: Job) -> Solution:
    fleet = job.instance.fleet
    if fleet.kind == "free" and not fleet.common_altitude and job.options.location == "exact":
        return deploy(job)
    solution = from_several_starts(job, by_lemma1, STARTS, CONVERGED).solution
    assert solution is not None
    return solution


def _alternating(job: Job, associate: Step, starts: int) -> Outcome:
    if job.instance.fleet.is_placed:
        return _placed(job, associate)
    return from_several_starts(job, associate, starts, CONVERGED)


def _placed(job: Job, associate: Step) -> Outcome:
    """With every position given, the association is the whole problem."""
    outcome = associate(replace(job, positions=job.instance.fleet.sites))
    return replace(outcome, lower_bound=outcome.association_bound)


def _modelled(job: Job, associate: Step) -> Outcome:
    """With every position given, a restriction's own solution is returned, whatever its power."""
    if not is_restriction(job.options.formulation):
        return _placed(job, associate)
    from otmodel.methods.edited import by_restriction

    return by_restriction(job)
