"""What a model was when `build` made it, so that a user's edits can be told apart."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn
from scipy.optimize import linprog

from otmodel.formulations.aims import Aim
from otmodel.formulations.flying import has_flies
from otmodel.formulations.formation import FORMATION_ROWS
from otmodel.formulations.protocol import Formulation
from otmodel.problem.cells import CellProblem
from otmodel.problem.errors import InputError
from otmodel.solvers.components import objective_of

# The rows that state the instance's own rules, and what to change in their place.
RULE_ROWS = {
    "served": "the users",
    "in_range": "max_users or serve",
    "within_cap": "the fleet's max_power",
    "only_if_flying": "the fleet's count or opening cost",
    "fleet_size": "the fleet's count",
    **dict.fromkeys(FORMATION_ROWS, "the fleet's min_separation or backhaul_range"),
}


@dataclass(frozen=True, eq=False)
class ModelOrigin:
    """A record of a model as it was built.

    `rows` has each constraint with its expression. `variables` has those of the formulation alone,
    with their bounds, and `parameters` its mutable parameters, with their values. `rules` has the
    expression of each row in RULE_ROWS, by its name and index. At most `count` stations fly. The
    `aim` is the objective, unless that is the power, and `size` is about its best value.
    """

    problem: CellProblem
    formulation: Formulation
    count: int
    aim: Aim | None
    size: float
    objective: Any
    rows: list[tuple[Any, Any]]
    variables: list[tuple[Any, Any]]
    parameters: list[tuple[Any, Any]]
    rules: dict[tuple[str, Any], Any]

    @staticmethod
    def of(
        model: pyo.ConcreteModel,
        problem: CellProblem,
        formulation: Formulation,
        count: int,
        aim: Aim | None,
        size: float,
    ) -> "ModelOrigin":
        shared = {id(model.x), id(model.power_of.share)}
        variables = [
            v for c in model.component_objects(pyo.Var) if id(c) not in shared for v in c.values()
        ]
        parameters = [
            p for c in model.component_objects(pyo.Param) if c.mutable for p in c.values()
        ]
        return ModelOrigin(
            problem,
            formulation,
            count,
            aim,
            size,
            objective_of(model).expr,
            [(row, row.expr) for row in model.component_data_objects(pyo.Constraint)],
            [(variable, _state(variable)) for variable in variables],
            [(parameter, parameter.value) for parameter in parameters],
            {
                (name, index): row.expr
                for name in RULE_ROWS
                for index, row in _rows(model, name).items()
                if name != "in_range" or problem.max_load[index] < problem.weights.sum()
            },
        )

    @staticmethod
    def checked(model: Any, problem: CellProblem, count: int, aim: Aim | None) -> "ModelOrigin":
        """Return a model's record, and refuse it unless it is for this problem, fleet and aim."""
        origin = getattr(model, "origin", None)
        if not isinstance(origin, ModelOrigin):
            raise InputError("solve_model takes a model from otmodel.build")
        built = origin.problem
        arrays = [
            (p.weights, p.split, *p.per_uav, a and a.criterion.name, a and a.table)
            for p, a in ((built, origin.aim), (problem, aim))
        ]
        is_same = count == origin.count and built.cost.equals(problem.cost)
        if not (is_same and all(map(np.array_equal, *arrays))):
            raise InputError("the model was built for another instance")
        return origin

    def require_rules(self, model: pyo.ConcreteModel) -> None:
        """Refuse a model that allows what its instance does not, since the search would not."""
        rows = {name: _rows(model, name) for name in RULE_ROWS}
        for (name, index), built in self.rules.items():
            row = rows[name].get(index)
            # A least load only follows from the other UAVs' limits.
            signs = (1, -1) if name in ("served", "relayed") else (1,)
            forms = [built]
            if name == "within_cap":
                forms.append(model.uav_power[index] / float(self.problem.max_power[index]) <= 1)
            if row is None or not row.active:
                fault = "deleted" if row is None else "deactivated"
            elif row.expr is built or any(
                all(_implies(row, form, s) for s in signs) for form in forms
            ):
                continue
            else:
                fault = "loosened"
            label = name if index is None else f"{name}[{str(index).strip('()')}]"
            raise _refusal(f"the row {label} was {fault}", RULE_ROWS[name])
        self._require_domains(model)

    def _require_domains(self, model: pyo.ConcreteModel) -> None:
        for i, j in np.argwhere(~self.problem.allowed).tolist():
            if (x := model.x[i, j]).ub != 0 and not (x.fixed and x.value == 0):
                raise _refusal(f"the forbidden pair {x.name} was allowed", "what forbids it")
        for v, (bounds, *_) in self.variables:
            is_flies = v.parent_component() is model.component("flies")
            if is_flies and bounds == (1, 1) and v.lb != 1 and not (v.fixed and v.value == 1):
                raise _refusal(f"{v.name} may be 0", "the existing stations or serve")
            if is_flies and bounds == (0, 0) and v.ub != 0 and not (v.fixed and v.value == 0):
                raise _refusal(f"{v.name} may be 1", "the airspace")
        flies = model.flies.values() if has_flies(model) else []
        for variable in flies if self.problem.split else model.x.values():
            if not (variable.is_integer() or (variable.fixed and variable.value in (0, 1))):
                raise InputError(
                    f"{variable.name} is no longer binary, but the instance's rules always hold: "
                    "use relax=True for the LP, or an instance with split=True to split points"
                )

    def added_rows(self, model: pyo.ConcreteModel) -> list[Any]:
        """List the active constraints that are new, or have been given another expression."""
        built = {id(row): expression for row, expression in self.rows}
        active = model.component_data_objects(pyo.Constraint, active=True)
        return [row for row in active if built.get(id(row)) is not row.expr]

    def rows_of_flying(self, model: pyo.ConcreteModel, with_formation: bool = True) -> list[Any]:
        """List the rows that say which UAVs fly and how many may, and any rules between them."""
        names = ("only_if_flying", "fleet_size", *self.formation * with_formation)
        return [row for name in names * has_flies(model) for row in _rows(model, name).values()]

    @property
    def formation(self) -> tuple[str, ...]:
        """The names of the rows that `build` made for rules between UAVs."""
        return tuple({name: 0 for name, _ in self.rules if name in FORMATION_ROWS})

    def changed_variables(self) -> list[Any]:
        """List the formulation's variables that were fixed or bounded.

        If a parameter has changed, all of them count as changed.
        """
        are_all = any(parameter.value != value for parameter, value in self.parameters)
        return [
            variable for variable, state in self.variables if are_all or _state(variable) != state
        ]

    def keeps_objective(self, model: pyo.ConcreteModel) -> bool:
        """Tell whether the objective and its sense are still those of `build`."""
        objective, is_maximised = objective_of(model), self.aim and self.aim.criterion.is_maximised
        return objective.is_minimizing() != bool(is_maximised) and objective.expr is self.objective

    def minimises_power(self, model: pyo.ConcreteModel) -> bool:
        return self.aim is None and self.keeps_objective(model)


def _refusal(edit: str, source: str) -> InputError:
    return InputError(
        f"{edit}, but the instance's rules always hold: change {source} in the instance, "
        "and build again"
    )


def _rows(model: pyo.ConcreteModel, name: str) -> dict[Any, Any]:
    component = model.component(name)
    return dict(component.items()) if getattr(component, "ctype", None) is pyo.Constraint else {}


def _implies(row: Any, built: Any, sign: int) -> bool:
    """Tell whether `row` implies the upper limit of `built`, or with −1 its lower one."""
    rule = pyo.Constraint(expr=built)
    rule.construct()
    old, new = (generate_standard_repn(r.body, quadratic=False) for r in (rule, row))
    variables = {id(v): v for v in (*old.linear_vars, *new.linear_vars)}
    a, b = (
        np.array([terms.get(key, 0.0) for key in variables] + [0.0])
        for terms in (
            dict(zip(map(id, form.linear_vars), form.linear_coefs, strict=True))
            for form in (old, new)
        )
    )
    unit = np.abs(b).max() or 1.0
    sides = [(s, end) for s, end in ((1, row.ub), (-1, row.lb)) if end is not None]
    if not (old.is_linear() and new.is_linear() and sides):
        return False
    most = linprog(
        -sign * a,
        [s * b / unit for s, _ in sides],
        [s * (end - new.constant) / unit for s, end in sides],
        bounds=[*(v.bounds for v in variables.values()), (0, 0)],
    )
    limit = sign * ((rule.ub if sign > 0 else rule.lb) - old.constant)
    is_empty = most.status == 2
    return bool(is_empty or (most.success and -most.fun <= limit + 1e-9 * max(abs(limit), 1)))


def _state(variable: Any) -> tuple[Any, ...]:
    return variable.bounds, variable.is_integer(), variable.value if variable.fixed else None
