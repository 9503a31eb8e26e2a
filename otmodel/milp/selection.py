"""Candidates and cells in one Pyomo model, and the bounds on which UAVs fly in it."""

from dataclasses import dataclass, replace

import numpy as np
import pyomo.environ as pyo

from otmodel.formulations.flying import has_flies, let_ground
from otmodel.formulations.protocol import Formulation, Settings, Wrapper
from otmodel.problem.arrays import Bools
from otmodel.problem.cells import CellProblem
from otmodel.problem.errors import InputError


class AtMost(Wrapper):
    """Any formulation, with a UAV at every candidate, of which at most K may serve:

    x_ij ≤ flies_i,  Σ_i flies_i ≤ K,  flies binary

    The `required` UAVs count among the K. Any opening costs are paid by the same `flies`.
    """

    def __init__(self, count: int, cells: Formulation, required: Bools) -> None:
        if cells.kind == "restriction":
            raise InputError(f"the formulation {cells.name} cannot choose among candidates")
        super().__init__(cells)
        self.count, self._required = count, required

    def build(self, problem: CellProblem, settings: Settings) -> pyo.ConcreteModel:
        model = self.inner.build(problem, settings)
        limit_the_fleet(model, self.count, self._required)
        return model

    def size(self, problem: CellProblem) -> int:
        return self.inner.size(problem) + int(problem.allowed[problem.cost.opening == 0].sum())


def limit_the_fleet(model: pyo.ConcreteModel, count: int, required: Bools) -> None:
    """Add the variables and rows of `AtMost`."""
    let_ground(model, (~required).tolist())
    model.fleet_size = pyo.Constraint(expr=sum(model.flies.values()) <= count)


@dataclass(frozen=True, eq=False)
class Flying:
    """The UAVs that `must` fly and those that `may`, of which at most `count` do."""

    must: Bools
    may: Bools
    count: int

    def __post_init__(self) -> None:
        if self.vacancies == 0:
            vars(self)["may"] = self.may & self.must

    @staticmethod
    def of(model: pyo.ConcreteModel, count: int) -> "Flying":
        """Read the bounds of the model's `flies`. Without those, every UAV flies."""
        ends = np.ones((model.origin.problem.uav_count, 2))
        if has_flies(model):
            ends[:] = [(v.value, v.value) if v.fixed else v.bounds for v in model.flies.values()]
        return Flying(ends[:, 0] >= 1, ~(ends[:, 1] < 1), count)

    @property
    def vacancies(self) -> int:
        return self.count - int(self.must.sum())

    @property
    def undecided(self) -> Bools:
        return self.may & ~self.must

    @property
    def is_scarce(self) -> bool:
        """Whether the undecided UAVs cannot all fly."""
        return bool(self.undecided.sum() > self.vacancies)

    def allows(self, flies: Bools) -> bool:
        """Tell whether these UAVs may fly, along with those that must."""
        return bool((flies <= self.may).all() and (flies | self.must).sum() <= self.count)

    def exactly(self, flies: Bools) -> "Flying":
        """Decide that just these UAVs fly, as far as they may."""
        return replace(self, must=flies & self.may, may=flies & self.may)

    def branches(self, uav: int) -> list["Flying"]:
        """Decide both ways whether this UAV flies."""
        is_it = np.arange(len(self.may)) == uav
        return [replace(self, must=self.must | is_it), replace(self, may=self.may & ~is_it)]
