"""Solve a model that a user has edited, trusting nothing that the edit could have changed."""

from dataclasses import dataclass, replace

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import polynomial_degree

from otmodel.formulations.protocol import Formulation, Settings
from otmodel.milp.answers import set_start
from otmodel.milp.cuts import solve_within_limits
from otmodel.milp.full_model import Origin, greedy_shares
from otmodel.milp.refine import solve_cells
from otmodel.milp.scaling import Scale, objective_of
from otmodel.problem.cells import CellProblem
from otmodel.problem.errors import InputError
from otmodel.problem.options import Options
from otmodel.problem.result import ModelStats
from otmodel.problem.shares import Shares
from otmodel.runtime.clock import Clock
from otmodel.solvers.registry import Solver, find_solver
from otmodel.solvers.run import Controls

# A relaxation's first solve only has to find a solution that obeys the edit.
FIRST_GAP = 0.1


@dataclass(frozen=True, eq=False)
class Answer:
    """`bound` (W) is None if the model's objective says nothing about the power."""

    shares: Shares | None
    bound: float | None
    infeasible: bool
    stats: ModelStats | None


def solve_edited(
    problem: CellProblem, model: pyo.ConcreteModel, options: Options, clock: Clock
) -> Answer:
    """Solve a copy of the model as it stands, and then close the gap under that answer's power."""
    origin, is_power = _origin(problem, model), _minimises_power(model)
    is_rough = is_power and origin.formulation.kind == "relaxation"
    copy = model.clone()
    if all(share.value is None or share.fixed for share in copy.x.values()):
        set_start(copy, problem, greedy_shares(problem))
    gap = max(FIRST_GAP, options.gap) if is_rough else options.gap
    controls = Controls(gap / 2, options.threads, options.seed)
    shares, run = solve_within_limits(copy, problem, _solver(copy, options), controls, clock)
    if not is_power or origin.formulation.kind == "restriction":
        return Answer(
            shares, None, run.infeasible, run.stats and replace(run.stats, root_bound=None)
        )
    scale = Scale.of_unit(model.watts_per_unit, gap)
    bound, stats = max(scale.watts(run.bound), 0.0), scale.stats(run.stats)
    if shares is None:
        return Answer(None, None if run.infeasible else bound, run.infeasible, stats)
    power = problem.power(shares)
    # A bound above the answer's own power is refuted.
    bound = bound if bound <= power else 0.0
    if bound >= (1 - options.gap) * power:
        return Answer(shares, bound, False, stats)
    options = replace(
        options, formulation=_Amended(origin.formulation, model), pieces=origin.pieces
    )
    found = solve_cells(replace(problem, ceiling=power), shares, options, clock)
    return Answer(found.shares, max(bound, found.bound), False, found.stats or stats)


def relax_edited(
    problem: CellProblem, model: pyo.ConcreteModel, options: Options, clock: Clock
) -> Answer:
    """The bound of the model with no integrality."""
    if _origin(problem, model).formulation.kind == "restriction" or not _minimises_power(model):
        raise InputError(
            "relax=True bounds the power, which a restriction or an edited objective cannot do"
        )
    copy = model.clone()
    _forget_values(copy)
    controls = Controls(options.gap / 2, options.threads, options.seed, relax=True)
    run = _solver(copy, options)(copy, controls, clock)
    scale = Scale.of_unit(model.watts_per_unit, options.gap)
    bound = None if run.infeasible else max(scale.watts(run.bound), 0.0)
    return Answer(None, bound, run.infeasible, scale.stats(run.stats))


class _Amended(Formulation):
    """A fresh model, narrowed and refined as usual, whose x must obey the edited model too."""

    def __init__(self, formulation: Formulation, edited: pyo.ConcreteModel) -> None:
        self.name, self.kind, self.supports = (
            formulation.name,
            formulation.kind,
            formulation.supports,
        )
        self.linear = formulation.linear and _is_linear(edited)
        self._formulation, self._edited = formulation, edited

    def build(self, problem: CellProblem, settings: Settings) -> pyo.ConcreteModel:
        model = self._formulation.build(problem, settings)
        model.edited = self._edited.clone()
        objective_of(model.edited).deactivate()
        _forget_values(model.edited)
        model.same_x = pyo.ConstraintList()
        for pair, share in model.edited.x.items():
            is_open = problem.allowed[pair]
            model.same_x.add(share == (model.x[pair] if is_open else 0))
        return model

    def size(self, problem: CellProblem) -> int:
        return 2 * self._formulation.size(problem)


def _origin(problem: CellProblem, model: pyo.ConcreteModel) -> Origin:
    origin = getattr(model, "origin", None)
    if not isinstance(origin, Origin):
        raise InputError("solve_model takes a model from otmodel.build")
    built = origin.problem
    arrays = [(p.weights, p.loss, p.max_load, p.cost.growth) for p in (built, problem)]
    kinds = {(p.split, p.cost.name, p.cost.unit) for p in (built, problem)}
    if len(kinds) > 1 or not all(map(np.array_equal, *arrays)):
        raise InputError("the model was built for another instance")
    return origin


def _minimises_power(model: pyo.ConcreteModel) -> bool:
    objective = objective_of(model)
    return objective.is_minimizing() and objective.expr is model.origin.objective


def _is_linear(model: pyo.ConcreteModel) -> bool:
    parts = model.component_data_objects(pyo.Constraint, active=True)
    bodies = [objective_of(model).expr, *(row.body for row in parts)]
    return all(polynomial_degree(body) in (0, 1) for body in bodies)


def _solver(model: pyo.ConcreteModel, options: Options) -> Solver:
    return find_solver(options.solver, linear=_is_linear(model))


def _forget_values(model: pyo.ConcreteModel) -> None:
    """Values left in a model would be taken for a warm start."""
    for variable in model.component_data_objects(pyo.Var):
        if not variable.fixed:
            variable.value = None
