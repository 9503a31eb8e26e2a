"""What every solver is told, and what it answers.

A solver minimises the model's objective, which the caller has scaled to about `OBJECTIVE_SIZE`;
one that is to be maximised is negated. Variables that have a value are its warm start, which it
completes. It leaves its best solution in the variables.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from otmodel.problem.arrays import Floats
from otmodel.problem.errors import InputError
from otmodel.problem.result import ModelStats

# Solvers' tolerances are absolute: at the size of watts they call wrong answers optimal.
OBJECTIVE_SIZE = 1e4

_TRUTH = {"true": True, "on": True, "1": True, "false": False, "off": False, "0": False}


class SolverError(RuntimeError):
    """A solver refused a model or one of otmodel's own options, or it failed."""


@dataclass(frozen=True)
class Controls:
    """What a solver is told. `gap` is relative, and `relax` drops integrality.

    Without `heuristics` HiGHS skips its sub-MIPs and restarts, which take most of the time of a
    small model. A solver may stop at a solution below `target`, and `on_bound` hears of each better
    bound; both are in the objective's units. HiGHS and SCIP stop after `node_limit` nodes.
    `tee` shows the solver's log on stdout. `options` are the user's, by the solver's own names,
    and are applied last.
    """

    gap: float = 1e-4
    threads: int = 1
    seed: int = 0
    relax: bool = False
    presolve: bool = True
    heuristics: bool = True
    strong_branching: bool = True
    target: float = -math.inf
    on_bound: Callable[[float], None] | None = None
    tee: bool = False
    options: Mapping[str, Any] = field(default_factory=dict)
    node_limit: int | None = None

    @property
    def tolerance(self) -> float:
        """A row or an integer may be off by this much, which is well inside all but tiny gaps."""
        return min(max(self.gap / 20, 1e-9), 1e-7)


@dataclass(frozen=True)
class Run:
    """What a solver answers. `objective` is None if it found no solution.

    `bound` is inf if the model is infeasible, and −inf if nothing is proved. These and the root
    bound in `stats` are in the objective's units. An LP that was cut short has no bound. A solved
    one has `duals`, if its solver gives them: a ComponentMap from each active constraint to
    d objective / d right-hand side.
    """

    objective: float | None = None
    bound: float = -math.inf
    stats: ModelStats | None = None
    duals: Mapping[Any, float] | None = field(default=None, repr=False)

    @property
    def infeasible(self) -> bool:
        return self.bound == math.inf


@dataclass(frozen=True, eq=False)
class Findings:
    """A `Run` with its solution by column and its duals by row, which can leave a process."""

    run: Run = Run()
    values: Floats | None = None
    duals: Floats | None = None


def option_value(solver: str, name: str, value: object, kind: type) -> Any:
    """Convert a user's `value`, which may be text, to the `kind` that the option takes."""
    text = str(value).strip()
    try:
        if kind is str:
            return text
        if kind is bool:
            return _TRUTH[text.lower()]
        number = float(text)
        if not math.isnan(number) and (kind is float or number.is_integer()):
            return kind(text if text.isdigit() else number)
    except (KeyError, ValueError):
        pass
    wanted = {bool: "true or false", int: "a whole number", float: "a number"}[kind]
    raise InputError(f"the {solver} option {name} takes {wanted}, not {text!r}")
