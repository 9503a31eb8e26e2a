"""A solution together with what is known about it."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from otmodel.problem import display
from otmodel.problem.doubts import Doubts
from otmodel.problem.instance import Instance
from otmodel.problem.options import Options
from otmodel.problem.solution import Solution

Status = Literal["optimal", "feasible", "infeasible", "unknown"]
StoppedBy = Literal["gap", "time", "interrupt", "converged", "unfinished"]


def relative_gap(power: float | None, bound: float | None) -> float | None:
    """Compute (power − bound) / power, or 0 for a power of 0, or None if either is unknown."""
    if power is None or bound is None:
        return None
    return (power - bound) / power if power > 0 else 0.0


class Progress(NamedTuple):
    """The best power and bound, in watts, after these `seconds`."""

    seconds: float
    power: float | None
    bound: float | None


@dataclass(frozen=True)
class Proof:
    """How the association's gap was narrowed.

    `by` is `milp` if a Pyomo model had a part in it, and `open_points` is then the most points
    that one such model had to decide. `nodes` counts otmodel's own branching.
    """

    by: Literal["bound", "milp"]
    formulation: str | None = None
    open_points: int = 0
    nodes: int = 0


@dataclass(frozen=True)
class ModelStats:
    """The largest model that a solver was given, the bound (W) at its root, and its nodes."""

    variables: int
    binaries: int
    constraints: int
    nonzeros: int
    root_bound: float | None = None
    nodes: int = 0


@dataclass(frozen=True)
class Lemma1Check:
    """The comparison with the paper's analytic partition.

    `agreement` is the share of users whose UAV has the least Lemma 1 price. `power` is that of
    the Lemma 1 partition. `exchange_test` is False if a cycle of exchanges lowers the power, and
    None where that test does not apply.
    """

    agreement: float
    power: float | None
    exchange_test: bool | None


@dataclass(frozen=True)
class EditedObjective:
    """A user's objective, in its own units: its value at the solution, and the solver's bound."""

    value: float
    bound: float | None

    @property
    def gap(self) -> float | None:
        """The difference |value − bound|, as a share of the larger of the two."""
        if self.bound is None or self.bound == self.value:
            return None if self.bound is None else 0.0
        return abs(self.value - self.bound) / max(abs(self.value), abs(self.bound))


@dataclass(frozen=True, eq=False)
class Result:
    """What `solve` found. Powers and bounds are in watts.

    `power` is the true objective of `solution`. `lower_bound` holds for the whole problem posed,
    free positions included. `association_gap` is about the cells alone, with the UAVs where they
    ended. `voronoi_power` is that of nearest-UAV cells there, whatever the load limits.
    `reason` says why there is no solution. With `edited`, the status and the bounds are about a
    model that a user may have changed, and not about `instance` alone. `bound_ignores` names
    the rules that `lower_bound` leaves out, which only lowers it. With `verified`, the checker
    has derived `lower_bound` from a certificate; with free positions, only `association_gap`.
    """

    instance: Instance = field(repr=False)
    options: Options = field(repr=False)
    status: Status
    stopped_by: StoppedBy
    seconds: float
    solution: Solution | None = field(default=None, repr=False)
    power: float | None = None
    lower_bound: float | None = None
    association_gap: float | None = None
    proof: Proof | None = None
    model: ModelStats | None = field(default=None, repr=False)
    lemma1: Lemma1Check | None = None
    voronoi_power: float | None = field(default=None, repr=False)
    reason: str | None = None
    history: tuple[Progress, ...] = field(default=(), repr=False)
    edited: bool = False
    objective: EditedObjective | None = field(default=None, repr=False)
    bound_ignores: tuple[str, ...] = field(default=(), repr=False)
    verified: bool = False

    @property
    def gap(self) -> float | None:
        """The relative gap, (power − lower_bound) / power."""
        return relative_gap(self.power, self.lower_bound)

    @property
    def doubts(self) -> Doubts:
        """The doubts about the input that were taken as given."""
        return self.instance.doubts

    def _repr_html_(self) -> str:
        return display.result_html(self)
