"""A baseline keeps the rules where its own steps can, and otherwise says which it cannot."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from otmodel.association.feasibility import NoCells
from otmodel.association.steps import Step, by_voronoi
from otmodel.deployment import alternation
from otmodel.deployment.alternation import require_rules
from otmodel.deployment.rules import (
    for_all_positions,
    positional_rules,
    positions_matter,
    rules_at_stake,
    uncapped,
)
from otmodel.engine.posing import pose
from otmodel.heuristics.cells.lemma1 import improve
from otmodel.problem.arrays import Floats
from otmodel.problem.cells import Cells, cheapest
from otmodel.problem.errors import InputError
from otmodel.problem.outcome import Outcome
from otmodel.runtime.job import Job


def baseline(method: Step) -> Step:
    """Wrap a method, so that a failure that proves nothing is an error that names the rule.

    A failure after Ctrl-C is no fault of the method, and is passed on as it is.
    """

    def run(job: Job) -> Outcome:
        try:
            outcome = method(job)
            if job.instance.fleet.formation and outcome.solution is not None:
                require_rules(job.instance, outcome.solution)
            return outcome
        except NoCells as failure:
            instance = job.instance
            is_blameless = instance.criterion.is_cost and not positions_matter(instance)
            if failure.proved or job.clock.interrupted or is_blameless:
                raise
            rules = " and ".join(rules_at_stake(instance))
            rules = rules or (
                "to the links that exist" if positions_matter(instance) else "the rules"
            )
            reason = f": {failure.reason}" if failure.reason else ""
            raise InputError(
                f"the method {job.options.method} cannot keep {rules} here{reason}; "
                "try the method exact"
            ) from None

    return run


def best_over(job: Job, starts: Iterable[Floats], step: Step) -> Outcome:
    """Run `step` from each of the positions `starts`, and rank its plans by the job's objective.

    It stops at the job's target. Raise `NoCells` if no start leads to a solution.
    """
    if (criterion := job.instance.criterion).is_cost:
        return alternation.best_over(job, starts, step)
    best, value, failure = Outcome(), criterion.worst, NoCells(None)
    for positions in starts:
        try:
            plan = step(replace(job, positions=positions)).solution
            assert plan is not None
            if criterion.beats(found := require_rules(job.instance, plan).objective, value):
                best, value = Outcome(plan), found
                job.log.report(value, of=plan)
        except NoCells as error:
            failure = for_all_positions(job.instance, error)
        if job.clock.should_stop() or (job.target is not None and value >= job.target):
            break
    if best.solution is None:
        raise failure
    return best


def heedless_of_caps(step: Step) -> Step:
    """Wrap a step to run without the power caps, and to raise `NoCells` if its cells break one."""

    def run(job: Job) -> Outcome:
        if "max_power" not in positional_rules(job.instance):
            return step(job)
        outcome = step(replace(job, instance=uncapped(job.instance)))
        assert outcome.solution is not None
        require_rules(job.instance, outcome.solution)
        return outcome

    return run


def heedful_of_penalties(step: Step) -> Step:
    """Wrap a step that serves all it can, to leave out the users who cost more than their penalty.

    The others keep their UAVs.
    """

    def run(job: Job) -> Outcome:
        outcome = step(job)
        if job.instance.users.penalty is None or not job.instance.leaves_out:
            return outcome
        assert outcome.solution is not None
        posed = pose(job.instance, outcome.solution.positions, job.workers)
        problem, shares = posed.problem, posed.shares(outcome.solution)
        is_kept = np.tile(problem.is_rest[:, None], problem.point_count)
        is_kept[shares.uav, shares.point] = True
        problem = replace(problem, allowed=problem.allowed & is_kept)
        found = improve(problem, shares, job.clock, job.workers)
        return Outcome(posed.solution(cheapest(Cells.of(problem, shares), found).shares))

    return run


by_nearest = heedless_of_caps(heedful_of_penalties(by_voronoi))
