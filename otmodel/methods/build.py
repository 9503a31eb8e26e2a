"""An instance's whole model, for people to edit, solve or write out."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import SumExpression

from otmodel.association.prices import price_problem
from otmodel.engine.flight_rules import rules_between
from otmodel.formulations.aims import Aim, aim_of
from otmodel.formulations.flying import has_flies, let_ground
from otmodel.formulations.formation import add_formation
from otmodel.formulations.protocol import Formulation, Settings
from otmodel.formulations.ranges import greedy_shares
from otmodel.formulations.registry import choose_formulation, require_loads_taken
from otmodel.milp.aimed_model import AimedModel, add_power_variables, flying_of, require_no_cuts
from otmodel.milp.narrowing import require_modellable, with_load_ranges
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
from otmodel.problem.stations import Role
from otmodel.solvers.components import objective_of
from otmodel.solvers.run import OBJECTIVE_SIZE

# An objective of a size in this range is not scaled.
PLAIN_SIZES = 1.0, 1e6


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
    `strengthen` adds the Dantzig–Wolfe cuts.

    The objective is the instance's own, in its sense: `model.power` with all of the costs, or else
    `model.objective`. Times `model.value_per_unit`, it is in its unit, such as watts or metres.
    """
    require_type("the instance", instance, Instance)
    options = Options(pieces=pieces, loads=as_loads(loads), strengthen=strengthen)
    require_loads_taken(formulation, options.loads)
    problem, aim = full_problem(instance), full_aim(instance)
    for point in np.flatnonzero(~problem.allowed.any(axis=0))[:1]:
        raise InputError(f"no UAV can reach point {point}, so there is no model to build")
    if aim is None:
        model, chosen, size = _of_power(instance, problem, formulation, options)
    else:
        model, chosen, size = _of_aim(instance, problem, aim, formulation, options)
    if has_flies(model):
        assert instance.fleet.sites is not None
        rules = rules_between(instance.fleet.formation, instance.fleet.sites, problem.uav_count)
        add_formation(model, rules, len(instance.stations))
    if aim is None or aim.reads_power(problem).any():
        model.watts_per_unit = model.value_per_unit
    _add_forbidden_pairs(model, problem)
    model.origin = ModelOrigin.of(model, problem, chosen, len(instance.stations), aim, size)
    return model


def full_problem(instance: Instance) -> CellProblem:
    """Pose the instance's problem on all its points, with a UAV at each site or candidate."""
    if instance.fleet.sites is None or instance.fleet.can_move:
        raise InputError(
            "a model needs UAVs at given positions: give --sites or --candidates, and one altitude"
        )
    require_table_fits(instance)
    sites = instance.fleet.sites
    _require_small(len(instance.users) * len(sites))
    problem = CellProblem.at(at_every_site(instance), sites)
    return problem if instance.criterion.is_cost else problem.power_alone()


def full_aim(instance: Instance) -> Aim | None:
    """State the objective on the `full_problem`, unless it is the power."""
    return None if instance.criterion.is_cost else aim_of(instance, np.arange(len(instance.users)))


def _of_power(
    instance: Instance, problem: CellProblem, formulation: Any, options: Options
) -> tuple[pyo.ConcreteModel, Formulation, float]:
    """Build the model of least power. Return it with its formulation, and its optimum's size."""
    chosen, ranged = choose_formulation(formulation, problem), with_load_ranges(problem)
    if ranged is None:
        raise InputError("the load limits cannot hold all users, so there is no model to build")
    require_modellable(problem)
    power = _typical_power(problem)
    if options.strengthen:
        chosen = Strengthened(chosen, price_problem(problem), power)
    if instance.fleet.kind == "among":
        chosen = AtMost(len(instance.stations), chosen, problem.role != Role.NEW)
    _require_small(chosen.size(ranged))
    model = chosen.build(ranged, Settings(options.pieces, options.loads))
    if instance.fleet.has_choice:
        let_ground(model, (problem.role == Role.NEW).tolist())
    if instance.fleet.kind == "among":
        for site in np.flatnonzero(~instance.fleet.is_usable).tolist():
            model.flies[site].setub(0)
    model.value_per_unit = scale_objective(model, power)
    add_power_variables(model, np.ones(problem.uav_count, np.bool_), power / problem.uav_count)
    _name_the_objective(model)
    return model, chosen, power


def _of_aim(
    instance: Instance, problem: CellProblem, aim: Aim, formulation: Any, options: Options
) -> tuple[pyo.ConcreteModel, Formulation, float]:
    """Build the model of another objective, which is in its own unit if its size suits a solver."""
    require_no_cuts(options, aim.criterion)
    posed = AimedModel.of(problem, aim, flying_of(instance), formulation)
    if posed is None:
        raise InputError(
            "the limits cannot hold the users who must be served, so there is no model to build"
        )
    _require_small(posed.size())
    size = aim.size(problem)
    unit = 1.0 if PLAIN_SIZES[0] <= size <= PLAIN_SIZES[1] else size / OBJECTIVE_SIZE
    settings = Settings(options.pieces, options.loads)
    model = posed.build(settings, size, unit, posed.typical_watts(size))
    model.value_per_unit = unit
    model.power_of.total = pyo.Expression(expr=0)  # the power is no part of this objective
    return model, posed.formulation, size


def _name_the_objective(model: pyo.ConcreteModel) -> None:
    """Put the objective under a name, by which it is found again inside an edited one."""
    objective = objective_of(model)
    model.power_of.total = pyo.Expression(expr=objective.expr)
    # Pyomo's += would unwrap a named expression that stands alone.
    objective.expr = SumExpression([model.power_of.total])


def _add_forbidden_pairs(model: pyo.ConcreteModel, problem: CellProblem) -> None:
    """Give them an x that is 0, so that a user's sum over x needs no test.

    The pairs that break a limit on their own may have none either, and get one that is held at 0.
    """
    pairs = model.x.index_set()
    lacking = [(i, j) for i, j in np.argwhere(problem.allowed).tolist() if (i, j) not in pairs]
    if len(pairs) < problem.allowed.size:
        pairs.clear()
        pairs.update(np.ndindex(problem.allowed.shape))
    for i, j in np.argwhere(~problem.allowed).tolist():
        model.x[i, j].setub(0)
        model.x[i, j].fix(0)
    if lacking:
        model.too_costly = pyo.Constraint(expr=pyo.quicksum(model.x[pair] for pair in lacking) <= 0)


def _typical_power(problem: CellProblem) -> float:
    """Estimate the size of the optimum. Voronoi cells can be a million times too costly."""
    even = problem.objective(Shares.from_table(problem.allowed / problem.allowed.sum(axis=0)))
    greedy = problem.objective(greedy_shares(problem))
    return (min(greedy, even) if problem.split else greedy) or even or 1.0


def _require_small(size: int) -> None:
    if size > LARGEST_MODEL:
        raise InputError(
            f"the model would have {size:,} variables and rows or more, and the most is "
            f"{LARGEST_MODEL:,}: merge points with --resolution, or choose another formulation"
        )
