"""A proof at sites or among candidates: the solver's ascents and branches, as checked steps."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from otmodel.certificate.cells import CellGuide
from otmodel.certificate.guide import Guide
from otmodel.certificate.intervals import intervals_for
from otmodel.certificate.questions import Attempt
from otmodel.certificate.sites import SiteGuide
from otmodel.certificate.steps import CheckedSteps
from otmodel.check import verify as checker
from otmodel.deployment.rules import power_alone
from otmodel.engine.candidates import Candidates
from otmodel.engine.flight_rules import Separation
from otmodel.engine.goal import Goal
from otmodel.engine.posing import Posed, pose
from otmodel.engine.tree import Parts, Tree
from otmodel.heuristics.candidates.local_search import LocalSearch
from otmodel.heuristics.cells.lemma1 import lemma1_cells
from otmodel.problem.arrays import Floats
from otmodel.problem.cells import Cells, cheapest, no_cells
from otmodel.problem.instance import at_every_site, without_formation
from otmodel.problem.outcome import PointPrices
from otmodel.problem.shares import Shares
from otmodel.runtime.clock import Clock
from otmodel.runtime.job import Job
from otmodel.selection.bounds import BundleBound, SubgradientBound

# Ascents aim this share of the gap higher than the proof, since covers lose some.
MARGIN_SHARE = 0.008
# To refute, the ascents need a plan to aim at. Its search has this share of the time, and its cost
# counts as at least this share of a mean cell's load above the aim.
SEARCH_SHARE, LEAST_SLACK = 0.1, 1e-3

# The tables of a proof that is a single leaf.
NO_STEPS = {"steps": np.zeros((1, 5)), "prices": np.zeros((0, 2)), "intervals": np.zeros((0, 6))}

# Chooses the relaxation of a selection, given its incumbent and the cells for its first prices.
ChooseBound = Callable[[Candidates, Cells, Cells], BundleBound | SubgradientBound]


def prove_at_sites(
    job: Job, attempt: Attempt, known: PointPrices | None, choose_bound: ChooseBound
) -> dict[str, Floats]:
    """Write the tables of a proof that comes as near to the attempt's aim as time allows.

    It starts from the job's cells unless it refutes, and from any prices that are `known`.
    """
    if attempt.is_trivial:
        return NO_STEPS
    problem, aim, candidates = attempt.question.problem, attempt.aim, _candidates(job, attempt)
    posed, cells = candidates.posed, _start(job, attempt, candidates)
    if attempt.question.exchange or not job.instance.criterion.is_cost:
        slack = max(job.options.gap * attempt.size, attempt.question.exchange * problem.step)
        slack = cells.objective - aim if attempt.refutes else min(slack, cells.objective - aim)
        job = job.with_options(gap=float(np.clip(slack / (cells.objective or 1.0), 1e-9, 0.999)))
    goal = Goal(
        posed.problem, cells, job, enough=aim + MARGIN_SHARE * job.options.gap * cells.objective
    )
    guide: Guide
    if problem.root.required.all():
        guide = CellGuide.root(goal, posed.points, np.arange(len(problem.loss)), known)
    else:
        candidates = replace(candidates, expected=len(candidates.chosen(cells.shares)[0]))
        relaxation = choose_bound(candidates, cells, cells)
        root = relaxation.root(goal)
        # The checker has no step for the total capacity.
        branch = replace(root.branch, fewest=problem.fewest, cover=None)
        guide = SiteGuide(goal, relaxation, replace(root, branch=branch))
        if known is not None:
            guide.node.prices[known[0]] = known[1]
    # Only a p-median problem needs no intervals: its objective does not depend on the loads.
    is_plain = isinstance(guide, SiteGuide) and candidates.is_p_median
    intervals = None if is_plain else partial(intervals_for, goal, problem)
    steps = CheckedSteps(problem, posed.points, guide, intervals, aim, job.clock)
    # The steps watch the clock themselves, since even a late proof needs its root priced.
    unhurried = replace(job.part(), clock=Clock(np.inf))
    Tree(
        Goal(posed.problem, no_cells(posed.problem), unhurried, aim), Parts(steps, steps.branch)
    ).search()
    return steps.tables()


def _candidates(job: Job, attempt: Attempt) -> Candidates:
    """Pose the checker's problem for the solver."""
    problem, instance = attempt.question.problem, without_formation(job.instance)
    assert instance.fleet.sites is not None
    if instance.criterion.is_cost and not attempt.refutes:
        posed = pose(at_every_site(instance), instance.fleet.sites, job.workers)
    else:
        posed = _mirrored(replace(job, instance=instance), problem)
    required, rules = problem.root.required, (Separation(problem.conflicts),)
    optional, count = problem.root.usable & ~required, problem.count
    return Candidates(
        posed, count, required, optional, count, rules * bool(problem.conflicts.any())
    )


def _mirrored(job: Job, problem: checker.Problem) -> Posed:
    """Pose the association problem with the checker's losses, links and caps."""
    instance, serve = power_alone(job.instance), float(problem.data["serve"])
    radio, users = instance.radio, instance.users.but(penalty=None)
    if instance.objective == "rate":
        radio = replace(radio, rate=float(problem.data["rate"]))
    plain = replace(
        instance, users=users, radio=radio, serve=serve, objective="served", as_given=True
    )
    assert plain.fleet.sites is not None
    posed = pose(at_every_site(plain), plain.fleet.sites, job.workers)
    own = posed.problem.at_constant_cost() if problem.cost == "constant" else posed.problem
    loss = problem.loss.take(posed.points, axis=1)
    allowed = problem.root.allowed.take(posed.points, axis=1)
    loss = np.where(allowed, loss, loss.max())
    return replace(posed, problem=replace(own, loss=loss, allowed=allowed, max_power=problem.cap))


def _start(job: Job, attempt: Attempt, candidates: Candidates) -> Cells:
    """Find the cells from which prices start, with the cost at which the ascents aim."""
    problem, question = candidates.problem, attempt.question
    if not attempt.refutes:
        assert job.cells is not None
        cells = replace(candidates, rules=()).cells(job.cells)
        is_own = job.instance.criterion.is_cost
        return replace(
            cells, objective=max(cells.objective, attempt.aim) if not is_own else attempt.size
        )
    search, rest = job.part(SEARCH_SHARE), np.full(problem.point_count, problem.uav_count - 1)
    cells = Cells.of(problem, Shares.whole(rest))
    if candidates.branch.is_decided and candidates.required.all():
        cells = cheapest(cells, lemma1_cells(problem, search.clock, job.workers))
    elif candidates.count > 1:
        cells = LocalSearch(replace(candidates, rules=()), search).iterated(cells)
    slack = max(
        LEAST_SLACK * attempt.size / candidates.count, question.exchange * question.problem.step
    )
    return replace(cells, objective=max(cells.objective, attempt.aim + slack))
