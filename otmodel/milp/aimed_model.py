"""The model of an objective other than the power: the cells, the rules, and that `Aim`.

A formulation states the power of the UAVs that have a cap, or whose power the aim reads. If there
are none, the model is the classical one of covering or of the p-centre problem.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from otmodel.formulations.aims import Aim
from otmodel.formulations.assignment import assignment_model, in_units
from otmodel.formulations.covering import CoveringModel
from otmodel.formulations.flying import let_ground
from otmodel.formulations.protocol import Formulation, Settings
from otmodel.formulations.ranges import LOAD_ROUNDING
from otmodel.formulations.registry import choose_formulation
from otmodel.milp.answers import read_shares, set_start
from otmodel.milp.narrowing import LARGEST_MODEL_EXPONENT, narrowed, require_modellable
from otmodel.milp.selection import Flying
from otmodel.problem.arrays import Bools, Floats
from otmodel.problem.cells import CellProblem
from otmodel.problem.errors import InputError
from otmodel.problem.instance import Instance, at_every_site
from otmodel.problem.objectives import Criterion
from otmodel.problem.options import Options
from otmodel.problem.shares import Shares
from otmodel.problem.station_cost import FLAT
from otmodel.solvers.components import objective_of

# A UAV's power is estimated at no higher load than this many nats/s/Hz.
FAIR_EXPONENT = 4.0


class Assignment(Formulation):
    """The model of who serves whom, which does not state the power."""

    name = "assignment"
    supports = ("ladder", "whole", "split")

    def build(self, problem: CellProblem, settings: Settings) -> pyo.ConcreteModel:
        model = assignment_model(problem)
        model.power = pyo.Objective(expr=0)
        return model


@dataclass(frozen=True, eq=False)
class AimedModel:
    """What a model is built from.

    In its `problem`, only the `powered` UAVs have their load costs, and the others have S = 1.
    With no `flying`, every UAV flies, and the model has no variables for that. A UAV with a
    fair share of the users has about the `fair_power`. The load `limits` are not narrowed.
    """

    problem: CellProblem
    aim: Aim
    flying: Flying | None
    powered: Bools
    formulation: Formulation
    fair_power: float
    limits: Floats

    @staticmethod
    def of(
        problem: CellProblem,
        aim: Aim,
        flying: Flying | None,
        choice: Any,
        read: Bools | bool = False,
    ) -> "AimedModel | None":
        """Narrow the problem, or return None if that shows that it has no solution.

        `choice` is the caller's formulation, and `read` marks the UAVs whose power is in a row.
        """
        if flying is not None:
            problem = replace(problem, allowed=problem.allowed & flying.may[:, None])
        powered = (problem.max_power < np.inf) | aim.reads_power(problem)
        flat = _flat_but(problem, powered)
        require_modellable(flat)
        if (ranged := narrowed(flat)) is None:
            return None
        # A row alone may let a power overflow. Such a power is left free, which relaxes the row.
        powered |= read & (problem.cost.growth * ranged.max_load <= LARGEST_MODEL_EXPONENT)
        ranged = _flat_but(replace(ranged, cost=problem.cost), powered)
        is_plain = choice is None and not powered.any()
        formulation = Assignment() if is_plain else choose_formulation(choice, ranged)
        if formulation.kind == "restriction":
            raise InputError(
                f"the formulation {formulation.name} is a restriction, which suits only the "
                f"objective power, and not {aim.criterion.name}"
            )
        return AimedModel(
            ranged, aim, flying, powered, formulation, _fair_power(problem), problem.max_load
        )

    def compact(self) -> "AimedModel":
        """Turn the plain model into that of covering, if it only matters who is within reach."""
        problem, uavs = self.problem, ~self.problem.is_rest
        reached = problem.allowed[uavs] @ problem.weights
        has_room = (self.limits[uavs] >= reached * (1 + LOAD_ROUNDING)).all()
        is_plain = isinstance(self.formulation, Assignment) and self.flying is not None
        is_covering = is_plain and has_room and self.aim.criterion.name in ("served", "uavs")
        return replace(self, formulation=CoveringModel()) if is_covering else self

    def size(self) -> int:
        """Estimate how many variables and rows `build` makes."""
        if isinstance(self.formulation, CoveringModel):
            return self.formulation.size(self.problem)
        links = 0 if self.flying is None else self.problem.allowed[self.flying.undecided].sum()
        return self.formulation.size(self.problem) + int(links)

    def typical_watts(self, size: float) -> float:
        """Estimate a UAV's power, given that the aim's value is about `size`."""
        problem = self.problem
        if self.aim.reads_power(problem).any():
            return size
        return float(problem.max_power.min()) if problem.is_capped else self.fair_power

    def build(self, settings: Settings, size: float, unit: float, watts: float) -> Any:
        """Build the model, whose `objective` times `unit` is the aim's value, of about `size`.

        The variables of `uav_power` are in units of `watts`.
        """
        problem, flying, aim = self.problem, self.flying, self.aim
        model = self.formulation.build(problem, settings)
        if model.component("uav_power") is None and aim.reads_power(problem).any():
            raise InputError(
                f"the formulation {self.formulation.name} does not name each uav_power[i], "
                f"which the objective {aim.criterion.name} needs"
            )
        (replaced := objective_of(model)).parent_block().del_component(replaced)
        add_power_variables(model, self.powered, watts)
        if flying is not None:
            let_ground(model, (~flying.must).tolist())
            for uav, flies in model.flies.items():
                flies.bounds = int(flying.must[uav]), int(flying.may[uav])
            if flying.count < problem.uav_count:
                model.fleet_size = pyo.Constraint(expr=sum(model.flies.values()) <= flying.count)
        sense = pyo.maximize if aim.criterion.is_maximised else pyo.minimize
        model.objective = pyo.Objective(
            expr=aim.expression(model, problem, size) / unit, sense=sense
        )
        return model

    def set_start(self, model: pyo.ConcreteModel, shares: Shares, flies: Bools) -> None:
        is_compact = isinstance(self.formulation, CoveringModel)
        set_start(
            model,
            self.problem,
            CoveringModel.hosted(self.problem, shares) if is_compact else shares,
        )
        for uav, variable in model.flies.items() if self.flying else ():
            variable.set_value(int(flies[uav]), skip_validation=True)

    def read_shares(self, model: pyo.ConcreteModel, ruled: CellProblem) -> Shares:
        """Read the solver's answer, within the true limits of the `ruled` problem."""
        if isinstance(self.formulation, CoveringModel):
            return CoveringModel.shares(model, self.problem)
        allowed = self.problem.allowed & self.aim.links_in(model)
        return read_shares(model, replace(ruled, allowed=allowed))


def flying_of(instance: Instance) -> Flying | None:
    """Say which of the stations at all sites may fly, unless all of them simply do."""
    if not (instance.fleet.has_choice or instance.objective == "uavs"):
        return None
    must = at_every_site(instance).stations.is_required
    may = np.append(instance.fleet.is_usable, must[len(instance.fleet.is_usable) :])
    return Flying(must, may, len(instance.stations))


def require_no_cuts(options: Options, criterion: Criterion) -> None:
    if options.strengthen:
        raise InputError(
            f"--strengthen adds cuts on the power, and the objective is {criterion.name}"
        )


def add_power_variables(model: pyo.ConcreteModel, powered: Bools, unit: float) -> None:
    """Make `uav_power` a variable of its own, so that a user's row can be read in its terms.

    That of a `powered` UAV is at least the power that the formulation declares.
    """
    declared, uavs = model.component("uav_power"), range(len(powered))
    model.power_of = pyo.Block()
    share = model.power_of.share = pyo.Var(uavs, domain=pyo.NonNegativeReals)
    model.power_of.link = pyo.ConstraintList()
    if declared is not None:
        for i in np.flatnonzero(powered).tolist():
            model.power_of.link.add(share[i] >= in_units(declared[i].expr, unit, unit))
        model.del_component(declared)
    model.power_of.unit = unit
    model.uav_power = pyo.Expression(uavs, rule=lambda _, i: unit * share[i])


def _fair_power(problem: CellProblem) -> float:
    """Estimate the power of an equal share of the users at their least losses, or of fewer."""
    uavs = ~problem.is_rest
    with np.errstate(divide="ignore"):
        load = min(problem.weights.sum() / uavs.sum(), FAIR_EXPONENT / problem.cost.growth.max())
    loss = np.average(problem.loss[uavs].min(axis=0), weights=problem.weights)
    return float(problem.cost.power(load, load * loss)[uavs].mean()) or 1.0


def _flat_but(problem: CellProblem, powered: Bools) -> CellProblem:
    """Give all but the `powered` UAVs the load cost 1."""
    cost = replace(problem.cost, growth=problem.cost.growth * powered).setting(FLAT, ~powered)
    return replace(problem, cost=cost)
