"""What a formulation is."""

from dataclasses import dataclass
from typing import Any, Literal, Protocol, runtime_checkable

from otmodel.problem.cells import CellProblem
from otmodel.problem.shares import Shares

Kind = Literal["exact", "relaxation", "restriction"]
Points = Literal["ladder", "whole", "split"]


@dataclass(frozen=True)
class Settings:
    """What a model may depend on besides the problem.

    `pieces` and `loads` are the options of those names. A relaxation should come closer to the
    true power at the `visited` solutions, though it need not come closer than `tolerance` watts.
    """

    pieces: int | None = None
    loads: tuple[float, ...] | None = None
    visited: tuple[Shares, ...] = ()
    tolerance: float = 0.0


@runtime_checkable
class Formulation(Protocol):
    """A way to pose a `CellProblem` in Pyomo. A subclass needs only `name` and `build`.

    `kind` tells what one solve proves:

    exact          the objective is the true power
    relaxation     it is never above the true power; the model is built again until they agree
    restriction    the model leaves solutions out, so that its bound says nothing

    `supports` lists the points that it takes: `ladder` (whole, with equal or integer weights),
    `whole` (with any weights) and `split`. A subclass that is for some load costs only names them
    in `load_costs`. It states the power alone: any other costs are added to its model.
    """

    name: str
    kind: Kind = "exact"
    supports: tuple[Points, ...] = ("ladder", "whole")
    linear: bool = True

    def build(self, problem: CellProblem, settings: Settings) -> Any:
        """Build a ConcreteModel with `x[i, j]` for each allowed pair, that minimises watts.

        The problem's load ranges are finite. If the objective is a sum of each UAV's power, the
        model may name the terms as the expressions `uav_power[i]`.
        """

    def size(self, problem: CellProblem) -> int:
        """Estimate how many variables and rows `build` makes, so that too many can be refused."""
        return int(problem.allowed.sum()) + problem.point_count


def counts_costs(formulation: Formulation) -> bool:
    """Tell whether a formulation states the whole objective. Any other is given the power alone."""
    return bool(getattr(formulation, "counts_costs", False))


class Wrapper(Formulation):
    """A formulation that adds to the model of an `inner` one."""

    def __init__(self, inner: Formulation) -> None:
        self.inner, self.name, self.kind = inner, inner.name, inner.kind
        self.supports, self.linear = inner.supports, inner.linear
        self.counts_costs = counts_costs(inner)

    def size(self, problem: CellProblem) -> int:
        return self.inner.size(problem)
