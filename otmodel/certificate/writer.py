"""From a method's claims to the arrays of a certificate, and what the checker derives from them."""

from dataclasses import replace
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from otmodel.certificate.anywhere import NEAR, prove_anywhere
from otmodel.certificate.at_sites import NO_STEPS, ChooseBound, prove_at_sites
from otmodel.certificate.pricings import pricings_for
from otmodel.certificate.questions import Attempt, attempts
from otmodel.check import verify as checker
from otmodel.check import verify_free
from otmodel.check.certificate import instance_arrays
from otmodel.problem.arrays import Floats
from otmodel.problem.outcome import Outcome
from otmodel.runtime.job import Job

# With free positions, the proof of the cells has this share of the time if another follows.
CELLS_SHARE = 0.15


class Certificate(NamedTuple):
    """The `arrays` prove a `bound` on the objective, and one with the UAVs where they are.

    Either is None if there is no proof of it.
    """

    arrays: dict[str, Floats]
    bound: float | None
    association_bound: float | None


def certify(
    job: Job, outcome: Outcome, value: float | None, anywhere: bool, choose_bound: ChooseBound
) -> Certificate:
    """Prove the gap for the solution's `value`, or else the outcome's bound, or that there is none.

    Free positions are covered if `anywhere` is set, and otherwise only their cells.
    """
    instance, solution, gap = job.instance, outcome.solution, job.options.gap
    job, is_free = replace(job, cells=solution), instance.fleet.can_move
    arrays = instance_arrays(instance, None if solution is None else solution.positions) | NO_STEPS
    bound = cells_bound = None
    if is_free and solution is not None and instance.criterion.is_cost:
        held = replace(job, instance=instance.at(solution.positions))
        (attempt,) = attempts(held.instance, arrays, value, outcome.association_bound, gap)
        held = held.within(CELLS_SHARE if anywhere else 1.0)
        arrays |= prove_at_sites(held, attempt, None, choose_bound)
        cells_bound = attempt.question.answer(checker.replay(attempt.question.problem, arrays))
    for attempt in (
        attempts(instance, arrays, value, outcome.bound, gap) if anywhere or not is_free else ()
    ):
        if is_free:
            tables, least = _anywhere(job, attempt, outcome)
        else:
            known = outcome.prices if instance.criterion.is_cost else None
            tables = prove_at_sites(job, attempt, known, choose_bound)
            least = checker.replay(attempt.question.problem, tables)
        if not tables or (attempt.refutes and not attempt.question.is_refuted(least)):
            break
        arrays |= tables | {"question": attempt.question.numbers}
        bound = attempt.question.answer(least)
        if job.clock.should_stop():
            break
    return Certificate(arrays, bound, cells_bound if is_free else bound)


def _anywhere(job: Job, attempt: Attempt, outcome: Outcome) -> tuple[dict[str, Floats], float]:
    """Make the tables of a proof for free positions, if there is time, and replay them."""
    if attempt.is_trivial:
        prices = np.zeros(len(job.instance.users))
        return {
            "free_steps": np.zeros((1, 11)),
            "free_prices": prices,
            "boxes": np.zeros((0, 3)),
        }, 0.0
    best, deployment = (
        (dict[str, Floats](), -np.inf),
        verify_free.Deployment(attempt.question.problem),
    )
    for pricings in filter(None, pricings_for(job, attempt, outcome)):
        if tables := prove_anywhere(attempt, pricings, job.clock, not job.options.prove):
            best = max(best, (tables, verify_free.replay(deployment, tables)), key=itemgetter(1))
        if best[1] >= attempt.aim - NEAR * attempt.size * (not job.options.prove):
            break
    return best
