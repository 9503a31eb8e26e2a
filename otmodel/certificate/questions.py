"""What a certificate asks, and how high it must bound the cost to prove the solver's claim."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from otmodel.check import verify as checker
from otmodel.problem.arrays import Floats
from otmodel.problem.instance import Instance
from otmodel.serving.limits import LIMITS

# The proof ends at this share of the gap.
GOAL_SHARE = 0.998
# If the objective is a multiple of a unit, the last one short of it need only be passed by this
# share. A bound on the load served that refutes is this share of all below what is needed.
UNIT_SHARE, CLEARANCE = 1e-3, 1e-8
# Beside the load that is left out, the powers count for this share of the gap. The
# ascents at sites need them for their slopes. With free positions they count for next to nothing.
POWER_SHARE, GAPS, FREE_POWER_SHARE = 0.02, (1e-5, 1e-2), 1e-9
# A point that must be served costs at most this many times as much as another.
SURCHARGE = 1e12
# A tightest limit is proved in turn at these shares short of the claim, until one fails.
SHORT_OF_CLAIM = 0.9, 0.6, 0.3, 0.08, 0.02, 0.005, 1e-8


class Attempt(NamedTuple):
    """A proof should bound the cost of the `question` by `aim`. Gaps are shares of `size`.

    If it `refutes`, a lower bound than that proves nothing.
    """

    question: checker.Question
    aim: float
    size: float
    refutes: bool = False

    @property
    def is_trivial(self) -> bool:
        """Whether the aim shows no more than a bound of 0 does."""
        return self.aim <= self.question.powers and not self.refutes


def attempts(
    instance: Instance,
    arrays: dict[str, Floats],
    value: float | None,
    claim: float | None,
    gap: float,
) -> Iterator[Attempt]:
    """Yield ever stronger attempts to prove the `gap` of a solution's `value`, or else `claim`.

    With no `value`, the attempt is to prove that there is no solution.
    """
    criterion, share = instance.criterion, 1 - GOAL_SHARE * gap
    if value is None:
        yield _refuting(instance, arrays, 0.0 if criterion.name == "rate" else np.inf, gap)
    elif criterion.is_limit and value == 0:
        yield Attempt(_serving(instance, arrays, 0.0, gap), 0.0, 0.0)
    elif criterion.is_limit:
        limit = LIMITS[criterion.name](instance)
        top = min(limit.level(value) * share, np.inf if claim is None else limit.level(claim))
        for level in dict.fromkeys(limit.at_most(top * (1 - short)) for short in SHORT_OF_CLAIM):
            if limit.tightest < top < np.inf:
                yield _refuting(instance, arrays, limit.level(level), gap)
    elif criterion.is_cost:
        question = checker.Question(arrays)
        aim, unit = min(value * share, claim or np.inf), question.problem.unit
        aim = min(aim, (np.ceil(aim / unit) - 1 + UNIT_SHARE) * unit) if unit else aim
        yield Attempt(question, aim, value)
    elif criterion.name == "utility":
        question, most = checker.Question(arrays), max(value / share, claim or 0.0)
        yield Attempt(question, question.answer(0.0) - most, most)
    else:
        question, most = (
            _serving(instance, arrays, np.inf, gap, value),
            max(value / share, claim or 0.0),
        )
        yield Attempt(question, _cost_of(question, most * (1 + 1e-12)), question.exchange * most)


def _refuting(instance: Instance, arrays: dict[str, Floats], level: float, gap: float) -> Attempt:
    question = _serving(instance, arrays, level, gap)
    total = question.problem.total
    aim = _cost_of(question, total * (1 - CLEARANCE) - question.spare)
    return Attempt(question, aim, question.exchange * total, refutes=True)


def _serving(
    instance: Instance, arrays: dict[str, Floats], level: float, gap: float, served: float = 0.0
) -> checker.Question:
    """Ask how much can be served, with the limit that is the objective at this `level`."""
    loads, count = instance.users.loads, instance.fleet.count
    slight = POWER_SHARE * np.clip(gap, *GAPS) * (served or loads.sum() / count)
    surcharge = 2 * instance.most_unserved / loads[loads > 0].min()
    if instance.fleet.can_move:
        slight, surcharge = FREE_POWER_SHARE * loads.sum(), SURCHARGE
    return checker.Question(arrays, level, count / slight, min(surcharge, SURCHARGE))


def _cost_of(question: checker.Question, most: float) -> float:
    """Compute a bound on the cost which shows that at most this load is served."""
    total, step = question.problem.total, question.problem.step
    if step:
        most = (math.floor(most / step) + 1) * step - min(UNIT_SHARE * step, 10 * CLEARANCE * total)
    return question.powers + question.exchange * (total - most)
