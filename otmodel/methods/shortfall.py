"""What a solve says when the rules leave no solution: how much could be served all the same."""

import math
from collections.abc import Callable
from dataclasses import replace

from otmodel.association.feasibility import NoCells
from otmodel.check.evaluation import score
from otmodel.methods.most_served import MostServed
from otmodel.problem.instance import Instance
from otmodel.problem.outcome import Outcome
from otmodel.runtime.job import Job
from otmodel.serving.limits import Rate
from otmodel.serving.question import serving_most

# The most served is found to this gap, within these seconds and this share of the time left.
GAP, SECONDS, SHARE = 0.01, 3.0, 0.5


def with_shortfall(job: Job, outcome: Outcome) -> Outcome:
    """Add to the reason of an infeasible outcome how much can be served, if time allows."""
    if outcome.infeasible is None or job.clock.interrupted:
        return outcome
    options = replace(job.options, method="exact", gap=GAP, prove=None)
    clock = job.clock.part(min(SECONDS, SHARE * job.clock.remaining))
    asked = serving_most(job.instance)
    if job.instance.objective == "rate":  # the caps need hold only at a rate that was given
        asked = next(Rate(job.instance).questions(math.inf)).instance
    question = Job(asked, options, clock, job.workers).part()
    try:
        found = Outcome() if clock.expired else MostServed()(question)
    except NoCells as failure:
        if failure.proved:
            return outcome  # those who must be served are too many already
        found = Outcome()
    advice = "a lower --serve" if job.instance.objective == "served" else "--objective served"
    words = f"{_amount(question.instance, found)}{advice} finds who can be served"
    return replace(outcome, infeasible=f"{outcome.infeasible}. {words[0].upper()}{words[1:]}")


def _amount(asked: Instance, found: Outcome) -> str:
    """Write a clause on how much a plan serves, and how much any can."""
    if found.solution is None:
        return ""
    total = float(asked.users.loads.sum())
    least = _percent(math.floor, score(asked, found.solution).objective / total)
    most = "100%" if found.bound is None else _percent(math.ceil, found.bound / total)
    if least == most:
        return f"the best plan serves {least} of the load: "
    return f"a plan serves {least} of the load{f', and none more than {most}' * (most != '100%')}: "


def _percent(rounded: Callable[[float], int], share: float) -> str:
    """Write a share in per cent, to a tenth that is `rounded` to the safe side."""
    return f"{rounded(round(1000 * share, 6)) / 10:g}%"
