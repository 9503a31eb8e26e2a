"""A model's objective as numbers, if it is linear in x, the powers and `flies`."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from otmodel.formulations.flying import has_flies, is_binary
from otmodel.problem.arrays import Bools, Floats
from otmodel.problem.cells import CellProblem
from otmodel.problem.shares import Shares
from otmodel.solvers.components import objective_of

# What is left of two terms that cancel is rounding if it is below this share of them.
CANCELLED = 1e-13


@dataclass(frozen=True, eq=False)
class LinearObjective:
    """`sign` times a model's objective, which is then to be minimised:

        constant + Σ_ij by_pair_ij x_ij + Σ_i (by_power_i P_i + by_flying_i flies_i) + by_others·C

    C is the congestion, the penalties and the standing costs of the `problem`. An objective that
    `is_edited` is in the user's units, and the instance's own is in watts.
    """

    problem: CellProblem
    constant: float
    by_pair: Floats
    by_power: Floats
    by_flying: Floats
    by_others: float
    sign: int
    is_edited: bool

    @staticmethod
    def read(model: pyo.ConcreteModel) -> "LinearObjective | None":
        """Read the objective. Return None if it has another form, or rewards a power."""
        problem, (form, own) = model.origin.problem, _terms(model)
        if not (form.is_linear() and np.isfinite([form.constant, *form.linear_coefs]).all()):
            return None
        by_pair, weight = np.zeros(problem.loss.shape), np.zeros(1)
        by_share, by_flying = np.zeros((2, problem.uav_count))
        tables = {id(model.x): by_pair, id(model.power_of.share): by_share, id(own): weight}
        if has_flies(model):
            tables[id(model.flies)] = by_flying
        for coefficient, variable in zip(form.linear_coefs, form.linear_vars, strict=True):
            if (table := tables.get(id(variable.parent_component()))) is None:
                return None
            table[variable.index() or 0] = coefficient
        by_others = float(weight[0])
        by_power = _sum(by_others, by_share / model.power_of.unit) * ~problem.is_rest
        by_flying = _sum(by_others * problem.cost.opening, by_flying)
        is_fractional = by_flying.any() and not all(map(is_binary, model.flies.values()))
        if by_others < 0 or (by_power < 0).any() or is_fractional:
            return None
        sign, is_edited = sign_of(model), not model.origin.minimises_power(model)
        return LinearObjective(
            problem, float(form.constant), by_pair, by_power, by_flying, by_others, sign, is_edited
        )

    def value(self, shares: Shares, flies: Bools) -> float:
        """Compute the true value of these shares of all points, if these UAVs fly."""
        problem, cost = self.problem, self.problem.cost
        powers, loads = problem.powers(shares), problem.loads(shares)
        others = (cost.congestion(loads) + cost.standing).sum() + powers[problem.is_rest].sum()
        pairs = self.by_pair[shares.uav, shares.point] @ shares.fraction
        uavs = self.by_power @ np.where(self.by_power > 0, powers, 0) + self.by_flying @ flies
        return float(self.constant + pairs + uavs + self.by_others * others)


def sign_of(model: pyo.ConcreteModel) -> int:
    """Return the factor that makes the objective one to minimise."""
    return 1 if objective_of(model).is_minimizing() else -1


def may_reward_its_own(model: pyo.ConcreteModel) -> bool:
    """Tell whether the objective may gain from a rise in the one that `build` made."""
    form, own = _terms(model)
    linear = zip(form.linear_coefs, form.linear_vars, strict=True)
    return any(v is own for v in form.nonlinear_vars) or any(v is own and c < 0 for c, v in linear)


@contextmanager
def own_objective_as(model: pyo.ConcreteModel, substitute: Any) -> Iterator[None]:
    """Let `substitute` stand for the objective that `build` made, wherever a user has put that."""
    named = model.power_of.total
    original, named.expr = named.expr, substitute
    try:
        yield
    finally:
        named.expr = original


def _terms(model: pyo.ConcreteModel) -> tuple[Any, Any]:
    """Expand the objective to minimise. Return it with a variable for the one of `build`, in W."""
    own = pyo.Var()
    own.construct()
    is_own = model.origin.minimises_power(model)
    with own_objective_as(model, own / model.value_per_unit):
        cost = own if is_own else sign_of(model) * objective_of(model).expr
        return generate_standard_repn(cost, quadratic=False), own


def _sum(first: Floats | float, second: Floats) -> Floats:
    total = first + second
    return np.where(np.abs(total) <= CANCELLED * np.abs(second), 0.0, total)
