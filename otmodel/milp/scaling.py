"""An objective in watts, brought to a size at which solvers can be trusted."""

from dataclasses import dataclass, replace

import pyomo.environ as pyo

from otmodel.formulations.assignment import in_units
from otmodel.problem.cells import CellProblem
from otmodel.problem.result import ModelStats
from otmodel.solvers.components import objective_of
from otmodel.solvers.run import OBJECTIVE_SIZE

# Proof constant: the most that is taken off a solver's bound, as a share of the reference power.
LARGEST_MARGIN = 1e-6
# Proof constants: if the weights differ by more than this factor, no finer gap than this is proved.
LOPSIDED, FINEST_LOPSIDED_GAP = 1e6, 4e-8


@dataclass(frozen=True)
class Scale:
    """`power` watts are `OBJECTIVE_SIZE` units of an objective that is solved to `gap`.

    Another objective is in its own unit. The solver minimises it times `sign`.
    """

    power: float
    gap: float
    sign: float = 1.0

    @property
    def unit(self) -> float:
        return self.power / OBJECTIVE_SIZE

    @staticmethod
    def of_unit(unit: float, gap: float, sign: float = 1.0) -> "Scale":
        return Scale(unit * OBJECTIVE_SIZE, gap, sign)

    def watts(self, bound: float) -> float:
        """Convert a solver's bound to watts, less a margin of min(gap / 4, 1e-6) of `power`.

        That is ten times the tolerance that HiGHS is given, for gaps down to 4e-8. Below that
        the tolerance stays at 1e-9.
        """
        return float((bound / OBJECTIVE_SIZE - min(self.gap / 4, LARGEST_MARGIN)) * self.power)

    def bound(self, bound: float) -> float:
        """Convert a solver's bound into one on an objective that is never negative."""
        return max(self.sign * self.watts(bound), 0.0)

    def stats(self, stats: ModelStats | None) -> ModelStats | None:
        """Convert the root bound in a solver's stats to the objective's own unit."""
        if stats is None or stats.root_bound is None:
            return stats
        return replace(stats, root_bound=self.bound(stats.root_bound))


def provable_gap(problem: CellProblem, gap: float) -> float:
    """Widen `gap` to one that HiGHS can be trusted to prove.

    With weights over many decades, HiGHS errs by more than the margin of a finer gap.
    """
    weights = problem.weights[problem.weights > 0]
    is_lopsided = len(weights) > 0 and weights.max() > LOPSIDED * weights.min()
    return max(gap, FINEST_LOPSIDED_GAP) if is_lopsided else gap


def scale_objective(model: pyo.ConcreteModel, power: float) -> float:
    """Make `power` watts about `OBJECTIVE_SIZE`, and return the watts in one unit."""
    objective, unit = objective_of(model), power / OBJECTIVE_SIZE
    objective.expr = in_units(objective.expr, unit, power)
    return unit


def add_cutoff(model: pyo.ConcreteModel) -> None:
    """Rule out what lies above the reference power. HiGHS takes a cutoff only as a row."""
    cutoff = OBJECTIVE_SIZE * (1 + 10 * LARGEST_MARGIN)
    model.below_ceiling = pyo.Constraint(expr=(None, objective_of(model).expr, cutoff))
