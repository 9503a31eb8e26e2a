"""The objectives other than the power, as numbers on a `CellProblem` and as parts of a model."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pyomo.environ as pyo

from otmodel.formulations.assignment import COSTLIEST_COLUMN, dot
from otmodel.formulations.ranges import greedy_shares
from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.problem.cells import CellProblem
from otmodel.problem.errors import InputError
from otmodel.problem.instance import Instance
from otmodel.problem.links import Links
from otmodel.problem.objectives import Criterion, Utility
from otmodel.problem.shares import Shares
from otmodel.problem.station_cost import HUGE
from otmodel.problem.stations import Role

# Proof constant: a bound is rounded only past this share of it, which covers its own rounding.
ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Aim(ABC):
    """An objective, with a number in `table` for each station and point.

    That is 0 at the station of the users left out, for a point with no users, and with no link.
    """

    criterion: Criterion
    table: Floats
    # How the numbers of points that must have the same UAV are joined.
    joining: ClassVar[np.ufunc] = np.maximum

    @abstractmethod
    def value(self, problem: CellProblem, shares: Shares, flies: Bools) -> float:
        """Compute the true value of the `shares`, given which UAVs fly."""

    @abstractmethod
    def expression(self, model: pyo.ConcreteModel, problem: CellProblem, size: float) -> Any:
        """Add any rows that the objective needs, and return it. Its value is about `size`."""

    def ideal(self, problem: CellProblem) -> float:
        """Compute a value that no solution beats."""
        return 0.0

    def size(self, problem: CellProblem) -> float:
        """Estimate the size of the best value, from the ideal or from a greedy solution."""
        if self.criterion.is_maximised:
            return self.ideal(problem) or 1.0
        shares = greedy_shares(problem)
        value = self.value(problem, shares, problem.loads(shares) > 0)
        return min(max(value, self.ideal(problem)), HUGE) or float(self.table.max()) or 1.0

    def rounded(self, problem: CellProblem, bound: float) -> float:
        """Move a bound on to the next value that a best solution can have."""
        return bound

    def within(self, problem: CellProblem, value: float) -> CellProblem:
        """Narrow the problem, and keep every solution that is as good as `value`."""
        return problem

    def reads_power(self, problem: CellProblem) -> Bools:
        """Mark the UAVs whose power has a part in the objective."""
        return np.zeros(problem.uav_count, np.bool_)

    def links_in(self, model: pyo.ConcreteModel) -> Bools:
        """Mark the pairs that a solved model may use. Any other share is the solver's tolerance."""
        return np.ones(self.table.shape, np.bool_)

    def grouped(self, groups: Ints) -> Self:
        """Join each point j into the point `groups[j]`, or drop it if that is −1."""
        table, kept = np.zeros((groups.max() + 1, len(self.table))), groups >= 0
        self.joining.at(table, groups[kept], self.table.T[kept])
        return replace(self, table=table.T)


class Gain(Aim):
    """The load served, or a utility: maximise Σ_ij g_ij x_ij."""

    joining = np.add

    def value(self, problem: CellProblem, shares: Shares, flies: Bools) -> float:
        return float(self.table[shares.uav, shares.point] @ shares.fraction)

    def expression(self, model: pyo.ConcreteModel, problem: CellProblem, size: float) -> Any:
        return dot([self.table[pair] for pair in model.x], model.x.values())

    def ideal(self, problem: CellProblem) -> float:
        return float((self.table * problem.allowed).max(axis=0).sum())

    def rounded(self, problem: CellProblem, bound: float) -> float:
        if self.criterion.name == "served" and (step := problem.load_step):
            return step * math.floor(bound / step * (1 + ROUNDING))
        least = self.table.min(initial=np.inf, where=self.table > 0)
        return bound if problem.split or bound >= least * (1 - ROUNDING) else 0.0


class Count(Aim):
    """The fewest UAVs: minimise Σ_i flies_i, over the new ones."""

    def value(self, problem: CellProblem, shares: Shares, flies: Bools) -> float:
        return float(flies[problem.role == Role.NEW].sum())

    def expression(self, model: pyo.ConcreteModel, problem: CellProblem, size: float) -> Any:
        return dot(problem.role == Role.NEW, model.flies.values())

    def rounded(self, problem: CellProblem, bound: float) -> float:
        return float(math.ceil(bound * (1 - ROUNDING)))


class WorstLink(Aim):
    """The longest link or the greatest loss, of d_ij: minimise `worst` ≥ Σ_i d_ij x_ij.

    The least share of a split point makes a link, so each of those pairs has a binary as well:

        x_ij ≤ linked_ij,  worst ≥ d_ij·linked_ij
    """

    def value(self, problem: CellProblem, shares: Shares, flies: Bools) -> float:
        return float(self.table[shares.uav, shares.point].max(initial=0, where=shares.fraction > 0))

    def expression(self, model: pyo.ConcreteModel, problem: CellProblem, size: float) -> Any:
        lengths = (self.table / size * problem.allowed).clip(max=COSTLIEST_COLUMN)
        model.worst = worst = pyo.Var(domain=pyo.NonNegativeReals)
        model.below_worst = rows = pyo.ConstraintList()
        for j, column in enumerate(lengths.T):
            if uavs := np.flatnonzero(column).tolist():
                rows.add(dot(column[uavs], (model.x[i, j] for i in uavs)) <= worst)
        if problem.split:
            pairs = [(i, j) for i, j in np.argwhere(lengths).tolist()]
            model.linked = pyo.Var(pairs, domain=pyo.Binary)
            for pair, linked in model.linked.items():
                rows.add(model.x[pair] <= linked)
                rows.add(float(lengths[pair]) * linked <= worst)
        return size * worst

    def ideal(self, problem: CellProblem) -> float:
        return float(self.table.min(axis=0, initial=self.table.max(), where=problem.allowed).max())

    def rounded(self, problem: CellProblem, bound: float) -> float:
        above = self.table[problem.allowed & (self.table >= bound)]
        return float(above.min()) if len(above) and bound > 0 else bound

    def within(self, problem: CellProblem, value: float) -> CellProblem:
        return replace(problem, allowed=problem.allowed & (self.table <= value))

    def links_in(self, model: pyo.ConcreteModel) -> Bools:
        is_linked = super().links_in(model)
        for pair, linked in (model.component("linked") or {}).items():
            is_linked[pair] = linked.value > 0.5
        return is_linked


class WorstPower(Aim):
    """The power of the worst new UAV: minimise `worst` ≥ uav_power_i."""

    def value(self, problem: CellProblem, shares: Shares, flies: Bools) -> float:
        return float(problem.powers(shares).max(initial=0, where=self.reads_power(problem)))

    def expression(self, model: pyo.ConcreteModel, problem: CellProblem, size: float) -> Any:
        model.worst = pyo.Var(domain=pyo.NonNegativeReals)
        model.below_worst = pyo.ConstraintList()
        for i in np.flatnonzero(self.reads_power(problem)).tolist():
            model.below_worst.add(model.uav_power[i] / size <= model.worst)
        return size * model.worst

    def within(self, problem: CellProblem, value: float) -> CellProblem:
        caps = np.where(self.reads_power(problem), value or np.inf, np.inf)
        return replace(problem, max_power=np.minimum(problem.max_power, caps))

    def reads_power(self, problem: CellProblem) -> Bools:
        return np.asarray(problem.role == Role.NEW)


def aim_of(instance: Instance, points: Ints) -> Aim:
    """State the instance's objective for these `points`, with a UAV at each site or candidate."""
    assert instance.fleet.sites is not None
    criterion, links = instance.criterion, instance.links(instance.fleet.sites)
    losses, weights = links.table(Links.allowed_losses), instance.users.weights
    kind: type[Aim]
    values: Floats | float
    match instance.objective:
        case Utility() as utility:
            utility.require_falling(losses[losses < np.inf])
            kind, values = Gain, weights * utility(losses)
        case "served":
            kind, values = Gain, instance.users.loads
        case "uavs":
            kind, values = Count, 0.0
        case "max-power":
            kind, values = WorstPower, 0.0
        case "max-range":
            kind, values = WorstLink, links.table(Links.distances)
        case "max-loss":
            kind, values = WorstLink, losses * instance.radio.carrier_loss
        case _:
            raise InputError(
                f"the objective {criterion.name} takes a sequence of models, and not one: use "
                "--method milp, or pose --objective served at a given --rate"
            )
    table = np.where((losses < np.inf) & (weights > 0), values, 0.0)[:, points]
    return kind(criterion, np.pad(table, ((0, int(instance.leaves_out)), (0, 0))))
