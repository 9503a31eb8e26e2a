"""The paper's algorithm: the best cells for the positions, and the best positions for the cells."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from otmodel.association.feasibility import NoCells
from otmodel.association.steps import Step
from otmodel.check.evaluation import Evaluation, score
from otmodel.deployment.rules import for_all_positions, positions_matter, relaxed
from otmodel.location.limits import permitted, roams
from otmodel.location.starts import at_widest_reach, first_positions, seeded
from otmodel.location.step import relocate
from otmodel.problem.arrays import Floats
from otmodel.problem.instance import Instance
from otmodel.problem.outcome import Outcome
from otmodel.problem.solution import Solution
from otmodel.runtime.job import Job

MOST_ROUNDS = 500
# In a loose alternation, the cells' gap is GAP_PER_GAIN times the last gain, and at most
# LOOSEST_GAP.
LOOSEST_GAP, GAP_PER_GAIN = 0.03, 0.5
# An alternation without the rules only looks for a start. It ends once a round gains less than
# ROUGH_GAIN, and gets ROUGH_SHARE of the time.
ROUGH_GAIN, ROUGH_SHARE = 1e-3, 0.5


def alternate(
    job: Job, associate: Step, tolerance: float, share: float = 1.0, loosely: bool = False
) -> Outcome:
    """Alternate from the job's positions until a round gains less than the share `tolerance`.

    A round counts only if it lowers the objective. It ends with the cells, so that what the
    association proves is about the positions returned. Each association gets a `share` of the time
    left. If it is solved `loosely`, its gap is a part of the last round's gain.
    """
    instance, rule = job.instance, job.options.location
    job = job.with_options(gap=LOOSEST_GAP) if loosely else job
    best = associate(job.part(share))
    # Cells that were given come with positions that suit them, so restarts can wait.
    thorough = job.cells is None
    for _ in range(MOST_ROUNDS):
        assert best.solution is not None
        now = score(instance, best.solution)
        if now.feasible:
            job.log.report(now.objective, of=best.solution)
        if job.clock.should_stop():
            break
        positions = relocate(instance, best.solution, rule=rule, thorough=thorough, clock=job.clock)
        if job.clock.should_stop():
            break
        moved = Solution(
            _reviving_idle(instance, positions, best.solution, now), best.solution.shares
        )
        try:
            outcome = associate(job.starting_from(moved).part(share))
        except NoCells:
            break
        assert outcome.solution is not None
        if not (then := score(instance, outcome.solution)).feasible and now.feasible:
            break  # neither step knows the rules between UAVs
        gain = now.objective - then.objective
        best = outcome if gain > 0 else best
        if loosely:
            gap = GAP_PER_GAIN * max(gain / (now.objective or 1), tolerance)
            job = job.with_options(gap=min(gap, LOOSEST_GAP))
        has_converged = gain <= tolerance * now.objective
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
    """Alternate from the job's start, or else from `starts` seeds, and return the best outcome.

    Raise `NoCells` if no start leads to a solution.
    """
    run = partial(alternate, associate=associate, tolerance=tolerance, share=share, loosely=loosely)
    rough = partial(run, tolerance=ROUGH_GAIN)
    return best_over(job, _starts(job, starts), partial(within_rules, run=run, rough=rough))


def best_over(job: Job, starts: Iterable[Floats], step: Step) -> Outcome:
    """Run `step` from each of the positions `starts` while time lasts, and return its best outcome.

    It stops at the job's target. Raise `NoCells` if no start leads to a solution.
    """
    instance, criterion = job.instance, job.instance.criterion
    # The steps for a cost keep every rule but those between UAVs.
    scoring = score if criterion.is_cost and not instance.fleet.formation else require_rules
    enough = 0.0 if criterion.is_cost else job.target
    # A stand-in for another objective can fail by chance, even where the positions do not matter.
    fails_everywhere = criterion.is_cost and not positions_matter(instance)
    best, value, failure = Outcome(), criterion.worst, NoCells(None)
    for positions in starts:
        try:
            outcome = step(replace(job, positions=positions))
            assert outcome.solution is not None
            found = scoring(instance, outcome.solution).objective
        except NoCells as error:
            failure = for_all_positions(instance, error)
            if job.clock.should_stop() or (fails_everywhere and best.solution is None):
                break
            continue
        job.log.report(found, of=outcome.solution)
        if criterion.beats(found, value):
            best, value = outcome, found
        if job.clock.should_stop() or (enough is not None and not criterion.beats(enough, value)):
            break
    if best.solution is None:
        raise failure
    return best


def require_rules(instance: Instance, solution: Solution) -> Evaluation:
    """Score a solution, and raise `NoCells` if it breaks a rule."""
    scored = score(instance, solution)
    for fault in scored.violations:
        raise NoCells(fault, proved=False)
    return scored


def within_rules(job: Job, run: Step, rough: Step) -> Outcome:
    """Call `run` at the job's positions or, if no cells keep the rules there, at better ones.

    To find better positions, `rough` runs without the rules. The UAVs then move to where its cells
    keep the reach.
    """
    instance = job.instance
    try:
        return run(job)
    except NoCells:
        if not instance.fleet.can_move or not positions_matter(instance):
            raise
    assert job.positions is not None
    start = at_widest_reach(instance, job.positions)
    without_rules = replace(job.part(ROUGH_SHARE), instance=relaxed(instance), positions=start)
    found = rough(without_rules).solution
    assert found is not None
    positions = relocate(instance, found, rule=job.options.location, clock=job.clock)
    with suppress(NoCells):
        return run(replace(job, positions=positions, cells=None))
    return run(replace(job, positions=at_widest_reach(instance, positions), cells=None))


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
    idle = np.flatnonzero((now.loads == 0) & roams(instance.fleet))
    if len(idle) == 0:
        return positions
    shares, users = solution.shares, instance.users
    scales = instance.load_cost(now.loads)[shares.uav]
    weights = instance.loss_weights[shares.point]
    costliest = np.argsort(-scales * shares.fraction * weights * np.where(weights, now.losses, 0))
    revived, points = np.array(positions), shares.point[costliest[: len(idle)]]
    revived[idle[: len(points)], :2] = users.xy[points]
    heights = positions[(now.loads > 0) & roams(instance.fleet), 2]
    revived[idle, 2] = heights.min() if len(heights) else positions[idle, 2]
    return permitted(instance.fleet, revived)
