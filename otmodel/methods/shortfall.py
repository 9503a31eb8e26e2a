"""What a solve says when the rules leave no solution: how much could be served all the same."""

import math
from collections.abc import Callable
from dataclasses import replace

from otmodel.association.feasibility import NoCells
from otmodel.check.evaluation import score
from otmodel.methods.most_served import MostServed
from otmodel.problem.outcome import Outcome
from otmodel.runtime.job import Job
from otmodel.serving.question import serving_most

# The most served is found to this gap, within these seconds and this share of the time left.
GAP, SECONDS, SHARE = 0.01, 3.0, 0.5


def with_shortfall(job: Job, outcome: Outcome) -> Outcome:
    """Add to the reason of an infeasible outcome how much can be served, if time allows."""
    if outcome.infeasible is None or job.clock.interrupted:
        return outcome
    asked, amount = serving_most(job.instance), "fewer users"
    part = Job(
        asked, replace(job.options, method="exact", gap=GAP, prove=None), job.clock, job.workers
    ).part()
    part = replace(part, clock=job.clock.part(min(SECONDS, SHARE * job.clock.remaining)))
    try:
        found = Outcome() if job.clock.expired else MostServed()(part)
    except NoCells as failure:
        if failure.proved:
            return outcome  # those who must be served are too many already
        found = Outcome()
    if found.solution is not None:
        total = float(asked.users.loads.sum())
        least = _percent(math.floor, score(asked, found.solution).objective / total)
        most = None if found.bound is None else _percent(math.ceil, found.bound / total)
        amount = f"{least} of the load"
        amount += "" if most in (None, "100%") else f", and none more than {most}"
    hint = "--objective served" if job.instance.objective != "served" else "a lower --serve"
    return replace(
        outcome, infeasible=f"{outcome.infeasible}. A plan can serve {amount}: {hint} finds it"
    )


def _percent(rounded: Callable[[float], int], share: float) -> str:
    """Write a share in per cent, to a tenth that is `rounded` to the safe side."""
    return f"{rounded(round(1000 * share, 6)) / 10:g}%"
