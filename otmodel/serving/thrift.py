"""Of the many plans that tie under another objective, find one of little power."""

from contextlib import suppress
from dataclasses import replace

from otmodel.association.feasibility import NoCells
from otmodel.association.steps import by_lemma1
from otmodel.check.evaluation import score
from otmodel.deployment.alternation import ROUGH_GAIN, alternate
from otmodel.problem.errors import InputError
from otmodel.problem.solution import Solution
from otmodel.runtime.job import Job

# `Instance` takes no smaller share to serve.
LEAST_SHARE = 1e-6


def thrifty(job: Job, plan: Solution, share: float) -> Solution:
    """Descend from the plan to less power, within the job's rules and serving this `share`.

    The plan stays as it is if the time is up, or if its load is too large to have a sensible power.
    """
    if job.clock.expired or share < LEAST_SHARE:
        return plan
    with suppress(InputError, NoCells):
        instance = replace(job.instance, objective="power", serve=min(share, 1.0))
        if not score(instance, plan).feasible:
            return plan  # a share of 1 has no tolerance, and the plan leaves out a trace
        part = replace(job, instance=instance, target=None).part().starting_from(plan)
        can_move = instance.fleet.can_move and not instance.fleet.formation
        found = (alternate(part, by_lemma1, ROUGH_GAIN) if can_move else by_lemma1(part)).solution
        assert found is not None
        return min(plan, found, key=lambda solution: score(instance, solution).power)
    return plan
