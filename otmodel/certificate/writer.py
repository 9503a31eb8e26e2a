"""From a solution and the solver's bound to the arrays of a certificate."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from otmodel.certificate.cells import CellGuide
from otmodel.certificate.guide import Guide
from otmodel.certificate.intervals import intervals_for
from otmodel.certificate.sites import SiteGuide
from otmodel.certificate.steps import CheckedSteps
from otmodel.check import verify as checker
from otmodel.check.certificate import covered, instance_arrays
from otmodel.engine.candidates import Candidates
from otmodel.engine.goal import Goal
from otmodel.engine.posing import pose
from otmodel.engine.tree import Parts, Tree
from otmodel.problem.arrays import Floats
from otmodel.problem.cells import Cells, no_cells
from otmodel.problem.instance import at_every_site
from otmodel.problem.outcome import Outcome
from otmodel.runtime.clock import Clock
from otmodel.runtime.job import Job
from otmodel.selection.bounds import BundleBound, SubgradientBound

# The proof ends at the first share of the gap. Ascents aim higher by the second, which covers lose.
GOAL_SHARE, MARGIN_SHARE = 0.998, 0.008
# If the objective is a multiple of a unit, the last one below need only be passed by this share.
UNIT_SHARE = 1e-3

# Chooses the relaxation of a selection, given its incumbent and the cells for its first prices.
ChooseBound = Callable[[Candidates, Cells, Cells], BundleBound | SubgradientBound]


def certify(
    job: Job, outcome: Outcome, objective: float, claim: float, choose_bound: ChooseBound
) -> tuple[dict[str, Floats], float]:
    """Prove the gap, or else the bound `claim`, for the sites or the solution's positions.

    Return the certificate's arrays, and the bound that the checker derives from them.
    """
    solution, gap = outcome.solution, job.options.gap
    assert solution is not None
    instance = covered(job.instance, solution.positions)
    problem = checker.Problem(arrays := instance_arrays(instance))
    aim = min(objective * (1 - GOAL_SHARE * gap), claim or np.inf)
    if problem.unit:
        aim = min(aim, (np.ceil(aim / problem.unit) - 1 + UNIT_SHARE) * problem.unit)
    assert instance.fleet.sites is not None
    posed = pose(at_every_site(instance), instance.fleet.sites, job.workers)
    candidates = None
    if instance.fleet.has_choice:
        is_placed = instance.fleet.is_placed
        candidates = Candidates.at_sites(posed) if is_placed else Candidates.on(instance, posed)
    cells = (
        candidates.cells(solution)
        if candidates
        else Cells.of(posed.problem, posed.shares(solution))
    )
    cells = replace(cells, objective=objective)
    goal = Goal(posed.problem, cells, job, enough=aim + MARGIN_SHARE * gap * objective)
    known = outcome.prices if instance is job.instance else None
    guide: Guide
    if candidates is None:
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
    intervals = (
        None if candidates and candidates.is_p_median else partial(intervals_for, goal, problem)
    )
    steps = CheckedSteps(problem, posed.points, guide, intervals, aim, job.clock)
    # The steps watch the clock themselves, since even a late proof needs its root priced.
    unhurried = replace(job.part(), clock=Clock(np.inf))
    Tree(
        Goal(posed.problem, no_cells(posed.problem), unhurried, aim), Parts(steps, steps.branch)
    ).search()
    arrays |= steps.tables()
    arrays["positions_were_free"] = np.array(float(instance is not job.instance))
    return arrays, checker.replay(problem, arrays)
