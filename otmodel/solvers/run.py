"""What every solver is told, and what it answers.

A solver minimises the model's objective, which the caller has scaled to about `OBJECTIVE_SIZE`.
Variables that have a value are its warm start, which it completes. It leaves its best solution
in the variables.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from otmodel.problem.result import ModelStats

# Solvers' tolerances are absolute: at the size of watts they call wrong answers optimal.
OBJECTIVE_SIZE = 1e4


class SolverError(RuntimeError):
    """A solver refused a model or an option."""


@dataclass(frozen=True)
class Controls:
    """`gap` is relative, and `relax` drops integrality.

    Without `heuristics` HiGHS skips its sub-MIPs and restarts, which take most of the time of a
    small model. A solver may stop at a solution below `target`, and `on_bound` hears of each better
    bound; both are in the objective's units.
    """

    gap: float = 1e-4
    threads: int = 1
    seed: int = 0
    relax: bool = False
    presolve: bool = True
    heuristics: bool = True
    target: float = -math.inf
    on_bound: Callable[[float], None] | None = None

    @property
    def tolerance(self) -> float:
        """By how much a row or an integer may be off: well inside the gap, where that can be."""
        return min(max(self.gap / 20, 1e-9), 1e-7)


@dataclass(frozen=True)
class Run:
    """`objective` is None with no solution. `bound` is inf if there is none, −inf if unknown.

    These and the root bound in `stats` are in the objective's units.
    """

    objective: float | None = None
    bound: float = -math.inf
    stats: ModelStats | None = None

    @property
    def infeasible(self) -> bool:
        return self.bound == math.inf
