"""Look for a poor plan on tiny feasible instances with free positions and binding rules."""

from dataclasses import replace

import otmodel
from tests import tiny_plans

TOLERANCE = 0.01


def power_faults(seed, counts):
    """Compare the least power at free positions with enumeration."""
    instance = tiny_plans.tiny_instance(seed)
    yield from _compared(instance, tiny_plans.least_power(instance), counts)


def served_faults(seed, counts):
    """Compare the most served under power caps with enumeration."""
    instance = tiny_plans.tiny_instance(seed)
    cap = tiny_plans.least_worst_power(instance) / 3 or 1.0
    instance = replace(tiny_plans.with_caps(instance, cap), objective="served", serve=0)
    yield from _compared(instance, tiny_plans.most_served(instance), counts)


def _compared(instance, best, counts):
    result = otmodel.solve(instance, prove=False, threads=1)
    counts[result.status] += 1
    if result.solution is None:
        yield "there is no plan"
        return
    value = result.objective.value
    high, low = (best, value) if instance.criterion.is_maximised else (value, best)
    if high > low * (1 + TOLERANCE):
        yield f"the plan has {value!r}, and the best known {best!r}"
