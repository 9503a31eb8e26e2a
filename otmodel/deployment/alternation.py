"""The paper's algorithm: the best cells for the positions, and the best positions for the cells."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from otmodel.association.feasibility import NoCells
from otmodel.association.steps import Step
from otmodel.check.evaluation import Evaluation, evaluate
from otmodel.deployment.starts import first_positions, seeded
from otmodel.location.limits import permitted
from otmodel.location.step import relocate
from otmodel.problem.arrays import Floats
from otmodel.problem.instance import Instance
from otmodel.problem.outcome import Outcome
from otmodel.problem.solution import Solution
from otmodel.runtime.job import Job

MOST_ROUNDS = 500
LOOSEST_GAP, GAP_PER_GAIN = 0.03, 0.5


def alternate(
    job: Job, associate: Step, tolerance: float, share: float = 1.0, loosely: bool = False
) -> Outcome:
    """Alternate from the job's positions until a round gains less than the share `tolerance`.

    A round counts only if it lowers the power. It ends with the cells, so that what the
    association proves is about the positions returned. Each one gets a `share` of the time left.
    `loosely`, its gap is a part of the last round's gain.
    """
    instance, rule = job.instance, job.options.location
    job = job.with_options(gap=LOOSEST_GAP) if loosely else job
    best = associate(job.part(share))
    # Cells that were given come with positions that suit them, so restarts can wait.
    thorough = job.cells is None
    for _ in range(MOST_ROUNDS):
        assert best.solution is not None
        now = score(instance, best.solution)
        job.log.report(now.power)
        if job.clock.should_stop():
            break
        positions = relocate(instance, best.solution, rule=rule, thorough=thorough)
        moved = Solution(
            _reviving_idle(instance, positions, best.solution, now), best.solution.shares
        )
        try:
            outcome = associate(job.starting_from(moved).part(share))
        except NoCells:
            break
        assert outcome.solution is not None
        gain = now.power - score(instance, outcome.solution).power
        best = outcome if gain > 0 else best
        if loosely:
            gap = GAP_PER_GAIN * max(gain / (now.power or 1), tolerance)
            job = job.with_options(gap=min(gap, LOOSEST_GAP))
        has_converged = gain <= tolerance * now.power
        if has_converged and thorough:
            break
        thorough = has_converged  # restart each UAV at other altitudes before giving up
    return best


def from_several_starts(
    job: Job,
    associate: Step,
    starts: int,
    tolerance: float,
    share: float = 1.0,
    loosely: bool = False,
) -> Outcome:
    """The best alternation: from the job's start if it has one, or else from `starts` seeds."""
    best, least = Outcome(), np.inf
    for positions in _starts(job, starts):
        try:
            outcome = alternate(
                replace(job, positions=positions), associate, tolerance, share, loosely
            )
        except NoCells:
            if best.solution is None:
                raise
            continue
        assert outcome.solution is not None
        power = score(job.instance, outcome.solution).power
        if power < least:
            best, least = outcome, power
        if job.clock.should_stop() or least == 0:
            break
    return best


def score(instance: Instance, solution: Solution) -> Evaluation:
    return evaluate(instance, solution.positions, solution.shares)


def _starts(job: Job, count: int) -> Iterator[Floats]:
    rng = np.random.default_rng(job.options.seed)
    if job.positions is not None:
        yield job.positions
        return
    yield first_positions(job.instance)
    for _ in range(count - 1):
        yield seeded(job.instance, rng)


def _reviving_idle(
    instance: Instance, positions: Floats, solution: Solution, now: Evaluation
) -> Floats:
    """Put the idle UAVs over the costliest points. That costs nothing, as they serve nobody yet."""
    idle = np.flatnonzero(now.loads == 0)
    if len(idle) == 0 or instance.fleet.kind != "free":
        return positions
    shares, users = solution.shares, instance.users
    scales = instance.load_cost(now.loads)[shares.uav]
    costliest = np.argsort(-scales * shares.fraction * users.weights[shares.point] * now.losses)
    revived, points = np.array(positions), shares.point[costliest[: len(idle)]]
    revived[idle[: len(points)], :2] = users.xy[points]
    revived[idle, 2] = positions[now.loads > 0, 2].min()
    return permitted(instance.fleet, revived)
