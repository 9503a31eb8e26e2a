"""From a solution and the solver's bound to a certificate's file."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from otmodel.certificate.cells import CellGuide
from otmodel.certificate.guide import Guide, Task
from otmodel.certificate.prover import prove
from otmodel.certificate.sites import SiteGuide
from otmodel.check import verify as checker
from otmodel.check.certificate import covered, instance_arrays
from otmodel.engine.ascent import PRICING_TOLERANCE
from otmodel.engine.candidates import Candidates
from otmodel.engine.posing import pose
from otmodel.io.atomic import atomic_path
from otmodel.problem.cells import Cells
from otmodel.problem.instance import at_every_site
from otmodel.problem.solution import Solution
from otmodel.runtime.job import Job

# The proof ends at the first share of the gap. Ascents aim higher by the second, which covers lose.
GOAL_SHARE, MARGIN_SHARE = 0.998, 0.008
# Where all powers are multiples of a unit, the last one below need only be passed by this share.
UNIT_SHARE = 1e-3


def write_certificate(
    job: Job, solution: Solution, power: float, claim: float, path: Path
) -> float:
    """Prove the gap, or else the bound `claim`, for the sites or the solution's positions.

    Returns the bound that the checker verifies.
    """
    instance = covered(job.instance, solution.positions)
    arrays, gap = instance_arrays(instance), job.options.gap
    problem = checker.Problem(arrays)
    goal = min(power * (1 - GOAL_SHARE * gap), claim or np.inf)
    if problem.unit:
        goal = min(goal, (np.ceil(goal / problem.unit) - 1 + UNIT_SHARE) * problem.unit)
    assert instance.fleet.sites is not None
    posed = pose(at_every_site(instance), instance.fleet.sites, job.workers)
    task = Task(
        posed, job, power, goal + MARGIN_SHARE * gap * power, PRICING_TOLERANCE * gap * power
    )
    guide: Guide
    if instance.fleet.is_placed:
        cells = Cells.of(posed.problem, posed.shares(solution))
        guide = CellGuide.root(task, np.arange(len(problem.loss)), posed.problem, cells)
    else:
        candidates = Candidates.on(instance, posed)
        task = replace(task, needs_intervals=not candidates.is_p_median)
        guide = SiteGuide.root(task, candidates, candidates.cells(solution))
    arrays |= prove(task, problem, guide, goal)
    arrays["positions_were_free"] = np.array(float(instance is not job.instance))
    with atomic_path(path) as draft, draft.open("wb") as file:
        np.savez(file, **arrays)  # type: ignore[arg-type]
    return checker.replay(problem, arrays)
