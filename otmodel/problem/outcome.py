"""What a method hands back, before it is checked and becomes a `Result`."""

from dataclasses import dataclass
from typing import NamedTuple

from otmodel.problem.arrays import Floats, Ints
from otmodel.problem.result import ModelStats, Proof
from otmodel.problem.solution import Solution

# Some points of the problem that was posed, and a price for each.
PointPrices = tuple[Ints, Floats]


class Division(NamedTuple):
    """A branch with free positions, which divides a node at `value`.

    With no `region`, all new UAVs are at most that high on one side, and at least on the other.
    Otherwise the region holds at most that many UAVs on one side, and more on the other. It gives
    the least and greatest (x, y, h, load), which may be infinite. The UAVs that count are the
    stations like `station`, or with −1 all new ones.
    """

    value: float
    region: tuple[float, ...] | None = None
    station: int = -1


# The divisions above a node, each with the side that leads to it: 0 for the lower one.
Lineage = tuple[tuple[Division, int], ...]


class Pricing(NamedTuple):
    """The `prices` of all points, and the `multipliers` of a node's rows.

    They gave this `bound` on the cost. For the most served, that is minus the load.
    """

    prices: Floats
    multipliers: Floats
    bound: float

    def times(self, unit: float) -> "Pricing":
        """Convert the pricing for a cost that is `unit` times as large."""
        return Pricing(unit * self.prices, unit * self.multipliers, unit * self.bound)


Pricings = dict[Lineage, Pricing]


@dataclass(frozen=True, eq=False)
class Outcome:
    """A method's solution and its claims. It has no power: that is always recomputed.

    The `bound` on the objective holds for the whole problem posed, and `association_bound` with the
    UAVs held at the solution's positions. `infeasible` is the reason why no solution exists, once
    that is proved, and `failure` the rule that the search could not keep. `lemma1_power` spares the
    final checks some work, if the method has it. `bound_ignores` names the rules that the bound
    leaves out. `verified` and `verified_anywhere` are as in a `Result`. A certificate starts from
    the `prices` of the first ascent, and with free positions from the `pricings` of the bound.
    """

    solution: Solution | None = None
    bound: float | None = None
    association_bound: float | None = None
    proof: Proof | None = None
    model: ModelStats | None = None
    infeasible: str | None = None
    lemma1_power: float | None = None
    bound_ignores: tuple[str, ...] = ()
    failure: str | None = None
    verified: bool = False
    verified_anywhere: bool = False
    prices: PointPrices | None = None
    pricings: Pricings | None = None
