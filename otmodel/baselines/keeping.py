"""A baseline keeps the rules where its own steps can, and otherwise says which it cannot."""

from dataclasses import replace

import numpy as np

from otmodel.association.feasibility import NoCells
from otmodel.association.steps import Step, by_voronoi
from otmodel.deployment.alternation import require_rules
from otmodel.deployment.rules import (
    positional_rules,
    positions_matter,
    rules_at_stake,
    uncapped,
)
from otmodel.engine.posing import pose
from otmodel.heuristics.cells.lemma1 import improve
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
