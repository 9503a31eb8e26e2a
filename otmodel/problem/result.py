"""A solution together with what is known about it."""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from otmodel.problem import display
from otmodel.problem.doubts import Doubts
from otmodel.problem.instance import Instance
from otmodel.problem.options import Options
from otmodel.problem.solution import Solution

Status = Literal["optimal", "feasible", "infeasible", "unknown"]
StoppedBy = Literal["gap", "time", "interrupt", "converged", "unfinished"]


def relative_gap(value: float | None, bound: float | None) -> float | None:
    """Compute |value − bound| over the larger of the two, or None if either is unknown."""
    if value is None or bound is None:
        return None
    return 0.0 if value == bound else abs(value - bound) / max(abs(value), abs(bound))


class Progress(NamedTuple):
    """The best solution and bound after these `seconds`. `power` is the objective's value."""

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
class Objective:
    """What was optimised: its `value` at the solution, and a `bound` that no solution passes.

    Its `name` is that of the instance's `Criterion`, or `edited` for one that a user has put into a
    model. `value` is None if a solve found a bound but no solution.
    """

    name: str
    unit: str
    value: float | None
    bound: float | None

    @property
    def gap(self) -> float | None:
        """The difference |value − bound|, as a share of the larger of the two."""
        return relative_gap(self.value, self.bound)


def objective_fields(
    instance: Instance, value: float | None, bound: float | None
) -> dict[str, Any]:
    """Make the fields of a `Result` that hold the instance's objective and its bound."""
    criterion = instance.criterion
    if criterion.name == "power":
        return {"lower_bound": bound}
    objective = Objective(criterion.name, criterion.unit, value, bound)
    return {"objective": None if value is None and bound is None else objective}


@dataclass(frozen=True, eq=False)
class Result:
    """What `solve` found. Powers and bounds are in watts.

    `status` and `gap` are about the `objective`, whose bound holds for the whole problem posed,
    free positions included. `power` is the true power of `solution`, and `lower_bound` is that
    bound if the objective is the power.

    `association_gap` is about the cells alone, with the UAVs where they ended.
    `voronoi_power` is the objective of nearest-UAV cells there, whatever the load limits.
    `reason` says why there is no solution. With `edited`, the status and the bounds are about a
    model that a user may have changed, and not about `instance` alone. `bound_ignores` names
    the rules that `lower_bound` leaves out, which only lowers it. With `verified`, the checker
    has derived the objective's bound from a certificate, or that there is no solution. With free
    positions that needs `verified_anywhere` too, and otherwise only `association_gap` is verified.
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
    objective: Objective | None = field(default=None, repr=False)
    bound_ignores: tuple[str, ...] = field(default=(), repr=False)
    verified: bool = False
    verified_anywhere: bool = field(default=False, repr=False)

    def __post_init__(self) -> None:
        is_power = self.objective is None or self.objective.name == "power"
        if is_power and self.power is not None:
            objective = Objective("power", self.instance.unit, self.power, self.lower_bound)
            vars(self)["objective"] = objective

    @property
    def gap(self) -> float | None:
        """The relative gap of the objective."""
        return None if self.objective is None else self.objective.gap

    @property
    def is_fully_verified(self) -> bool:
        """Whether a certificate covers the whole problem posed, free positions included."""
        return self.verified and (not self.instance.fleet.can_move or self.verified_anywhere)

    @property
    def doubts(self) -> Doubts:
        """The doubts about the input that were taken as given."""
        return self.instance.doubts

    def _repr_html_(self) -> str:
        return display.result_html(self)
