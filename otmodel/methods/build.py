"""An instance's whole model, for people to edit, solve or write out."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import SumExpression

from otmodel.association.prices import price_problem
from otmodel.formulations.assignment import in_units
from otmodel.formulations.flying import let_ground
from otmodel.formulations.protocol import Settings
from otmodel.formulations.registry import choose_formulation, require_loads_taken
from otmodel.milp.narrowing import can_be_modelled, with_load_ranges
from otmodel.milp.origin import ModelOrigin
from otmodel.milp.scaling import scale_objective
from otmodel.milp.selection import AtMost
from otmodel.milp.size import LARGEST_MODEL
from otmodel.milp.strengthening import Strengthened
from otmodel.problem.arguments import require_type
from otmodel.problem.cells import CellProblem
from otmodel.problem.errors import InputError
from otmodel.problem.instance import Instance, at_every_site
from otmodel.problem.options import Options, as_loads
from otmodel.problem.pairs import require_table_fits
from otmodel.problem.shares import Shares
from otmodel.problem.stations import Breaches, Role
from otmodel.solvers.components import objective_of


def build(
    instance: Instance,
    formulation: Any = None,
    *,
    pieces: int | None = None,
    loads: Sequence[float] | None = None,
    strengthen: bool = False,
) -> pyo.ConcreteModel:
    """Build the problem of given sites or candidates as a Pyomo model, with no solution left out.

    `model.x[i, j]` is the share of point j that UAV i serves. `users[i]` is that UAV's load,
    `loss[i]` its loss sum with N0 in it, and `uav_power[i]` its power in watts. With candidates
    there is a UAV at each. With them or with opening costs, UAV i serves only if `flies[i]` is 1.
    A forbidden pair's x is fixed at 0, and if users may be left out, one more i takes them.
    `strengthen` adds the Dantzig–Wolfe cuts. The objective has all of the instance's costs, and is
    scaled: times `model.watts_per_unit`, it is in watts.
    """
    require_type("the instance", instance, Instance)
    options = Options(pieces=pieces, loads=as_loads(loads), strengthen=strengthen)
    require_loads_taken(formulation, options.loads)
    problem = full_problem(instance)
    chosen = choose_formulation(formulation, problem)
    ranged = with_load_ranges(problem)
    for point in np.flatnonzero(~problem.allowed.any(axis=0))[:1]:
        raise InputError(f"no UAV can reach point {point}, so there is no model to build")
    if ranged is None:
        raise InputError("the load limits cannot hold all users, so there is no model to build")
    if not can_be_modelled(problem):
        raise InputError("a UAV with no path loss could take a load too large for any model")
    power = _typical_power(problem)
    if options.strengthen:
        chosen = Strengthened(chosen, price_problem(problem), power)
    if instance.fleet.kind == "among":
        chosen = AtMost(len(instance.stations), chosen, problem.role != Role.NEW)
    _require_small(chosen.size(ranged))
    model = chosen.build(ranged, Settings(options.pieces, options.loads))
    if problem.cost.has_opening:
        let_ground(model, (problem.role == Role.NEW).tolist())
    if instance.fleet.kind == "among":
        for site in np.flatnonzero(~instance.fleet.is_usable).tolist():
            model.flies[site].setub(0)
    model.watts_per_unit = scale_objective(model, power)
    _add_power_variables(model, problem.uav_count, power)
    _name_the_objective(model)
    _add_forbidden_pairs(model, problem)
    model.origin = ModelOrigin.of(model, problem, chosen)
    return model


def full_problem(instance: Instance) -> CellProblem:
    """Pose the instance's problem on all its points, with a UAV at each site or candidate."""
    if instance.fleet.sites is None or instance.fleet.altitude is not None:
        raise InputError(
            "a model needs UAVs at given positions: give --sites or --candidates, and one altitude"
        )
    require_table_fits(instance)
    sites = instance.fleet.sites
    _require_small(len(instance.users) * len(sites))
    return CellProblem.at(at_every_site(instance), sites)


def _add_power_variables(model: pyo.ConcreteModel, uavs: int, power: float) -> None:
    """Make `uav_power` a variable of its own, so that a user's row can be read in its terms."""
    declared, unit = model.component("uav_power"), power / uavs
    model.power_of = pyo.Block()
    share = model.power_of.share = pyo.Var(range(uavs), domain=pyo.NonNegativeReals)
    model.power_of.link = pyo.ConstraintList()
    if declared is not None:
        for i in range(uavs):
            model.power_of.link.add(share[i] >= in_units(declared[i].expr, unit, unit))
        model.del_component(declared)
    model.power_of.unit = unit
    model.uav_power = pyo.Expression(range(uavs), rule=lambda _, i: unit * share[i])


def _name_the_objective(model: pyo.ConcreteModel) -> None:
    """Put the objective under a name, by which it is found again inside an edited one."""
    objective = objective_of(model)
    model.power_of.total = pyo.Expression(expr=objective.expr)
    # Pyomo's += would unwrap a named expression that stands alone.
    objective.expr = SumExpression([model.power_of.total])


def _add_forbidden_pairs(model: pyo.ConcreteModel, problem: CellProblem) -> None:
    """Give them an x that is 0, so that a user's sum over x needs no test."""
    pairs = model.x.index_set()
    if len(pairs) < problem.allowed.size:
        pairs.clear()
        pairs.update(np.ndindex(problem.allowed.shape))
    for i, j in np.argwhere(~problem.allowed).tolist():
        model.x[i, j].setub(0)
        model.x[i, j].fix(0)


def _greedy_shares(problem: CellProblem) -> Shares:
    """Give each point, heaviest first, the UAV where it adds least, within the limits if it can."""
    loads, losses = problem.base_load.copy(), problem.base_loss.copy()
    assignment = np.zeros(problem.point_count, dtype=np.int64)
    for j in np.argsort(-problem.weights, kind="stable"):
        weight = problem.weights[j]
        added = weight * problem.loss[:, j]
        power = problem.cost.power(loads + weight, losses + added)
        rise = problem.cost.objective(loads + weight, power) - problem.cost.objective_at(
            loads, losses
        )
        is_over = Breaches.of(problem, loads + weight, power).overfull
        assignment[j] = uav = np.lexsort((rise, is_over, ~problem.allowed[:, j]))[0]
        loads[uav] += weight
        losses[uav] += added[uav]
    return Shares.whole(assignment)


def _typical_power(problem: CellProblem) -> float:
    """Estimate the size of the optimum. Voronoi cells can be a million times too costly."""
    even = problem.objective(Shares.from_table(problem.allowed / problem.allowed.sum(axis=0)))
    greedy = problem.objective(_greedy_shares(problem))
    return (min(greedy, even) if problem.split else greedy) or even or 1.0


def _require_small(size: int) -> None:
    if size > LARGEST_MODEL:
        raise InputError(
            f"the model would have {size:,} variables and rows or more, and the most is "
            f"{LARGEST_MODEL:,}: merge points with --resolution, or choose another formulation"
        )
