"""What a method hands back, before it is checked and becomes a `Result`."""

from dataclasses import dataclass

from otmodel.problem.arrays import Floats, Ints
from otmodel.problem.result import ModelStats, Proof
from otmodel.problem.solution import Solution

# Some points of the problem that was posed, and a price for each.
PointPrices = tuple[Ints, Floats]


@dataclass(frozen=True, eq=False)
class Outcome:
    """A method's solution and its claims. It has no power: that is always recomputed.

    The `bound` on the objective holds for the whole problem posed, and `association_bound` with the
    UAVs held at the solution's positions. `infeasible` is the reason why no solution exists, once
    that is proved, and `failure` the rule that the search could not keep. `lemma1_power` spares the
    final checks some work, if the method has it. `bound_ignores` names the rules that the bound
    leaves out. `verified` says that the checker has derived the bound from a certificate, which
    starts from the `prices` of the first ascent.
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
    prices: PointPrices | None = None
