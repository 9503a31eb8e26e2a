"""Solvers by name."""

from collections.abc import Callable
from typing import Any

from otmodel.problem.errors import unknown_name
from otmodel.runtime.clock import Clock
from otmodel.solvers.run import Controls, Run

Solver = Callable[[Any, Controls, Clock], Run]


def find_solver(name: str, *, linear: bool = True) -> Solver:
    """The function that runs a Pyomo model in the solver `name`."""
    if name != "highs" or not linear:
        raise unknown_name("solver", name, ["highs"])
    from otmodel.solvers import highs

    return highs.solve
