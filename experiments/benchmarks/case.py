"""One case of a table: an instance, the options of its solve, and how it is measured."""

import json
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import otmodel

Figures = dict[str, Any]

DEFAULTS = {"time_limit": 60, "threads": 1}
# The limit of the tables in which most solves would use up any limit.
SHORT = {"time_limit": 10}
# A solution may pass a limit by this share, so a bound may pass its value by as much.
TOLERANCE = 1e-9


class FalseBound(Exception):
    """A bound has passed the value of a known solution."""


def solved(case: "Case", instance: otmodel.Instance) -> Iterator[Figures]:
    """Measure one solve."""
    yield case.figures(otmodel.solve(instance, **case.arguments))


@dataclass(frozen=True)
class Case:
    """A measurement that counts in one `row` of its table. It must pickle.

    `measure` yields figures after each solve, and each solve has the time limit anew. `known` is
    the value of a solution from elsewhere, which is printed to within `rounding`. `tags` are
    further facts, by which a table can select runs.
    """

    row: str
    name: str
    build: Callable[[], otmodel.Instance]
    options: Mapping[str, Any] = field(default_factory=dict)
    measure: Callable[["Case", otmodel.Instance], Iterator[Figures]] = solved
    known: float = math.nan
    rounding: float = 0.0
    tags: Mapping[str, Any] = field(default_factory=dict)

    @property
    def arguments(self) -> dict[str, Any]:
        """The keyword arguments of `solve`."""
        return DEFAULTS | dict(self.options)

    @property
    def key(self) -> str:
        """The case's entry in its table's journal. Cases that share it are measured once."""
        return f"{self.name} {json.dumps(self.arguments, sort_keys=True)}"

    def figures(self, result: otmodel.Result) -> Figures:
        """Take the usual figures from a result, once its proof agrees with the known value."""
        instance, objective = result.instance, result.objective
        value, bound = (objective.value, objective.bound) if objective else (None, None)
        if is_infeasible := result.status == "infeasible":
            bound = instance.criterion.sign * math.inf
        if bound is not None:
            require_valid(instance, bound, self.known, self.rounding)
        return {
            "proved": is_infeasible or result.status == "optimal",
            "gap": 0.0 if is_infeasible else 1.0 if result.gap is None else result.gap,
            "seconds": result.seconds,
            "value": math.nan if value is None else value,
            "stops_early": instance.fleet.can_move and not result.options.prove,
        }


def require_valid(
    instance: otmodel.Instance, bound: float, value: float, rounding: float = 0.0
) -> None:
    """Raise if the bound passes the value of a solution. A value of NaN stands for none."""
    if instance.criterion.sign * (bound - value) > rounding + TOLERANCE * abs(value):
        raise FalseBound(f"the bound {bound!r} passes the known value {value!r}")


def varied(cases: Iterable[Case], options: Mapping[str, Any], **fields: Any) -> Iterator[Case]:
    """Yield the cases with more options, and with these fields replaced."""
    return (replace(case, options={**case.options, **options}, **fields) for case in cases)
