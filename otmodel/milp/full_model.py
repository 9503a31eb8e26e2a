"""An instance's whole model, for people to edit, solve or write out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from otmodel.formulations.protocol import Formulation, Settings
from otmodel.formulations.registry import choose_formulation
from otmodel.milp.narrowing import can_be_modelled, with_load_ranges
from otmodel.milp.scaling import objective_of, scale_objective
from otmodel.milp.size import LARGEST_MODEL
from otmodel.problem.arguments import require_type
from otmodel.problem.cells import CellProblem
from otmodel.problem.errors import InputError
from otmodel.problem.instance import Instance
from otmodel.problem.options import Options, as_loads
from otmodel.problem.shares import Shares


@dataclass(frozen=True, eq=False)
class Origin:
    """What a model was built from. `objective` is its expression before any edit."""

    problem: CellProblem
    formulation: Formulation
    pieces: int | None
    objective: Any


def build(
    instance: Instance,
    formulation: Any = None,
    *,
    pieces: int | None = None,
    loads: Sequence[float] | None = None,
) -> pyo.ConcreteModel:
    """The association problem as a plain Pyomo model, with no solution left out.

    `model.x[i, j]` is the share of point j that UAV i serves, and `model.users[i]` is that UAV's
    load. The objective is scaled: times `model.watts_per_unit`, it is in watts.
    """
    require_type("the instance", instance, Instance)
    options = Options(pieces=pieces, loads=as_loads(loads))
    _require_small(len(instance.users) * instance.fleet.count)
    problem = full_problem(instance)
    chosen = choose_formulation(formulation, problem)
    ranged = with_load_ranges(problem)
    if ranged is None:
        raise InputError("the load limits cannot hold all users, so there is no model to build")
    if not can_be_modelled(problem):
        raise InputError("a UAV with no path loss could take a load too large for any model")
    _require_small(chosen.size(ranged))
    model = chosen.build(ranged, Settings(options.pieces, options.loads))
    model.watts_per_unit = scale_objective(model, _typical_power(problem))
    model.origin = Origin(problem, chosen, pieces, objective_of(model).expr)
    return model


def full_problem(instance: Instance) -> CellProblem:
    """The instance's numbers, with every point in its place."""
    sites = instance.fleet.sites
    if sites is None or not instance.fleet.is_placed:
        raise InputError("a model needs UAVs at given positions: give --sites, and one altitude")
    loss = instance.radio.noise * instance.path_loss(sites)
    return CellProblem.of(instance, instance.users.weights, loss)


def greedy_shares(problem: CellProblem) -> Shares:
    """Each point, heaviest first, goes where it adds least power; within the limits if it can."""
    loads, losses = problem.base_load.copy(), problem.base_loss.copy()
    assignment = np.zeros(problem.point_count, dtype=np.int64)
    for j in np.argsort(-problem.weights, kind="stable"):
        weight = problem.weights[j]
        added = weight * problem.loss[:, j]
        rise = problem.cost.power(loads + weight, losses + added) - problem.cost.power(
            loads, losses
        )
        assignment[j] = uav = np.lexsort((rise, loads + weight > problem.max_load))[0]
        loads[uav] += weight
        losses[uav] += added[uav]
    return Shares.whole(assignment)


def _typical_power(problem: CellProblem) -> float:
    """A power of about the optimum's size. Voronoi cells can be a million times too costly."""
    uavs, points = problem.allowed.shape
    even = problem.power(Shares.from_table(np.full((uavs, points), 1 / uavs)))
    greedy = problem.power(greedy_shares(problem))
    return (min(greedy, even) if problem.split else greedy) or even or 1.0


def _require_small(size: int) -> None:
    if size > LARGEST_MODEL:
        raise InputError(
            f"the model would have {size:,} variables and rows or more, and the most is "
            f"{LARGEST_MODEL:,}: merge points with --resolution, or choose another formulation"
        )
