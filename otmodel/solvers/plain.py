"""A model reduced to variables, rows and an objective, so that it can go to another process.

A user's model may hold rules and objects that do not pickle.
"""

from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import ExpressionReplacementVisitor, polynomial_degree

from otmodel.problem.result import ModelStats
from otmodel.solvers.components import objective_of


class PlainCopy:
    """`model` minimises `cost` over the variables `v`, subject to `rows` of one side each.

    `variables` and `constraints` have the original of each variable and row. Parameters and fixed
    variables have become numbers; `is_infeasible` says that this alone breaks a constraint.
    """

    def __init__(self, original: pyo.ConcreteModel, relax: bool) -> None:
        self.model = pyo.ConcreteModel()
        self.model.v, self.model.rows = pyo.VarList(), pyo.ConstraintList()
        self.variables: list[Any] = []
        self.constraints: list[Any] = []
        self.is_linear, self.is_infeasible = True, False
        self._relax, self._entries = relax, 0
        self._copies: dict[int, Any] = {}
        self._seen: set[int] = set()
        self._visitor = _LeafReplacer(self._leaf)
        objective = objective_of(original)
        cost = self._copied(objective.expr)
        self.model.cost = pyo.Objective(expr=cost if objective.is_minimizing() else -cost)
        for constraint in original.component_data_objects(pyo.Constraint, active=True):
            self._add(constraint)

    @property
    def stats(self) -> ModelStats:
        integers = sum(v.is_integer() for v in self.model.v.values())
        return ModelStats(len(self.variables), integers, len(self.constraints), self._entries)

    def _add(self, constraint: Any) -> None:
        lower, body, upper = constraint.lb, self._copied(constraint.body), constraint.ub
        if not self._seen:
            value = pyo.value(body)
            self.is_infeasible |= lower is not None and value < lower
            self.is_infeasible |= upper is not None and value > upper
            return
        for low, high in [(lower, upper)] if lower == upper else [(lower, None), (None, upper)]:
            if (low, high) != (None, None):
                self.model.rows.add((body, low) if low == high else (low, body, high))
                self.constraints.append(constraint)
                self._entries += len(self._seen)

    def _copied(self, expression: Any) -> Any:
        self._seen.clear()
        copy = self._visitor.walk_expression(expression)
        self.is_linear &= polynomial_degree(copy) in (0, 1)
        return copy

    def _leaf(self, leaf: Any) -> Any:
        if leaf.is_fixed():
            return pyo.value(leaf)
        self._seen.add(id(leaf))
        if id(leaf) not in self._copies:
            copy = self._copies[id(leaf)] = self.model.v.add()
            if leaf.is_integer() and not self._relax:
                copy.domain = pyo.Integers
            copy.bounds = leaf.bounds
            copy.set_value(leaf.value, skip_validation=True)
            self.variables.append(leaf)
        return self._copies[id(leaf)]


class _LeafReplacer(ExpressionReplacementVisitor):  # type: ignore[misc]
    """Copies an expression, with `replace` applied to each variable and parameter."""

    def __init__(self, replace: Any) -> None:
        super().__init__(remove_named_expressions=True)
        self._replace = replace

    def beforeChild(self, node: Any, child: Any, index: int) -> tuple[bool, Any]:
        if not hasattr(child, "is_expression_type"):
            return False, child
        return (True, None) if child.is_expression_type() else (False, self._replace(child))
