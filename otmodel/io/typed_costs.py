"""Costs that may be typed as text: a penalty or its column, two factors, breakpoints."""

from collections.abc import Callable
from contextlib import suppress

from otmodel.problem.errors import InputError
from otmodel.problem.units import WATTS, has_unit


def number_or_column(penalty: str) -> float | str:
    """Read a penalty such as "0.5", "2mW" or "inf" as watts. Other text is a column's name."""
    with suppress(ValueError):
        return float(penalty)
    return WATTS(penalty, "--penalty") if has_unit(penalty) else penalty


def name_or_breakpoints(load_cost: str) -> str | list[list[float]]:
    """Read text such as "0:0,10:1,20:5" as pairs (load, cost), and leave a name as it is."""
    if not any(mark in load_cost for mark in ":,"):
        return load_cost
    return _breakpoints(load_cost, float, "--load-cost takes a name")


def congestion_of(text: str) -> list[float] | list[list[float]]:
    """Read text such as "0.1,2mW" as the pair (a, b), or "0:0,10:1,20:5" as breakpoints."""
    with suppress(ValueError):
        linear, square = map(WATTS, text.split(","))
        return [linear, square]
    points = _breakpoints(text, WATTS, "--congestion takes A,B in watts for A·M + B·M²")
    # As a list, two other breakpoints would be read as a pair (a, b) of lists.
    if len(points) == 2 and any(points[0]):
        raise InputError(f"the breakpoints of --congestion must start at 0:0; got {text!r:.60}")
    return unambiguous(points)


def unambiguous(breakpoints: list[list[float]]) -> list[float] | list[list[float]]:
    """Restate one line from 0 as a pair (a, b), since it reads like the lists of two UAVs."""
    match breakpoints:
        case [[0, 0], [load, cost]] if load > 0:
            return [cost / load, 0.0]
    return breakpoints


def _breakpoints(text: str, cost_of: Callable[[str], float], other_form: str) -> list[list[float]]:
    try:
        pairs = [part.split(":") for part in text.split(",")]
        return [[float(load), cost_of(cost)] for load, cost in pairs]
    except ValueError:
        raise InputError(
            f"{other_form}, or pairs LOAD:COST as in 0:0,10:1,20:5; got {text!r:.60}"
        ) from None
