"""What a user has added to a model from `build`, in the terms of a solution: x, and the powers."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from otmodel.formulations.protocol import Formulation, Settings, Wrapper
from otmodel.lagrangian.node import Node
from otmodel.milp.origin import Origin
from otmodel.milp.rows import Relation, Rows
from otmodel.milp.scaling import in_units
from otmodel.problem.arrays import Floats, Ints
from otmodel.problem.cells import CellProblem
from otmodel.problem.shares import Shares
from otmodel.runtime.clock import Clock
from otmodel.solvers.components import special_ordered_sets
from otmodel.solvers.registry import find_solver
from otmodel.solvers.run import Controls

# To find values for a user's own variables, even after the time limit.
COMPLETION_SECONDS = 1.0


@dataclass(frozen=True, eq=False)
class Edits:
    """The known columns of `rows` are x, UAV by UAV, and then each UAV's power in `power_unit`s.

    The model's point j is point `groups[j]` of `problem`. Points that must have the same UAV are
    one there. A point with no users is in none, at −1, and its x count as own variables.
    """

    problem: CellProblem
    groups: Ints
    rows: Rows
    power_unit: float

    @staticmethod
    def read(model: pyo.ConcreteModel, relations: list[Relation]) -> "Edits":
        """These `relations`, and then what has been done to the x themselves."""
        full, relations = model.origin.problem, list(relations)
        points, uavs = np.flatnonzero(full.weights), range(full.uav_count)
        known = [model.x[i, j] for i in uavs for j in points.tolist()] + [
            *model.power_of.share.values()
        ]
        for share in known[: -len(uavs)]:
            if share.fixed or share.bounds != (0, 1):
                lower, upper = (share.value,) * 2 if share.fixed else share.bounds
                relations.append((lower, share, upper, share.name))
            if full.split and share.is_integer():
                copy = pyo.Var(domain=pyo.Binary)
                copy.construct()
                relations.append((0, share - copy, 0, share.name))
        sets = special_ordered_sets(model)
        rows = Rows.read(relations, sets, known, [])
        own = {id(variable) for variable in rows.own}
        empty = [[model.x[i, j] for i in uavs] for j in np.flatnonzero(full.weights == 0).tolist()]
        empty = [x for x in empty if any(id(s) in own or s.fixed or s.bounds != (0, 1) for s in x)]
        if empty:
            relations += [(1, sum(x), 1, "served") for x in empty]
            rows = Rows.read(relations, sets, known, [share for x in empty for share in x])
        groups = np.where(full.weights > 0, np.cumsum(full.weights > 0) - 1, -1)
        return Edits(full.keeping(points), groups, rows, model.power_of.unit)

    @staticmethod
    def of(model: pyo.ConcreteModel) -> "Edits":
        """The added constraints. An edit of the formulation's variables brings its rows along."""
        origin: Origin = model.origin
        added = origin.added_rows(model)
        edits = Edits.read(model, [relation(row) for row in added])
        touched = {id(v) for v in (*edits.rows.own, *origin.changed_variables())}
        touched = {id(v.parent_component()) for v, _ in origin.variables if id(v) in touched}
        if touched == {id(model.component("flies"))}:
            added += [
                row for row in (*model.only_if_flying.values(), model.fleet_size) if row.active
            ]
        elif touched:
            active = model.component_data_objects(pyo.Constraint, active=True)
            added = [row for row in active if row.parent_block() is not model.power_of]
        if touched:
            edits = Edits.read(model, [relation(row) for row in added])
        edits = edits._merged()
        is_integer, (uavs, size) = ~edits.rows.is_continuous, edits.problem.loss.shape
        is_integer[uavs * size * (not edits.problem.split) : edits.rows.known] = False
        return replace(edits, rows=edits.rows.rounded(is_integer))

    def _merged(self) -> "Edits":
        """With one point for those that rows x_ij = x_ik tie together at every UAV."""
        (uavs, size), rows, problem = self.problem.loss.shape, self.rows, self.problem
        is_tie = (np.diff(rows.matrix.indptr) == 2) & ~rows.limits.any(axis=1)
        is_tie[list(rows.nonlinear)] = False
        ties = rows.matrix[np.flatnonzero(is_tie)]
        uav, point = np.divmod(ties.indices.reshape(-1, 2), size)
        is_tie = (
            (ties.data.reshape(-1, 2).sum(axis=1) == 0)
            & (uav[:, 0] == uav[:, 1])
            & (uav[:, 0] < uavs)
        )
        tied = np.unique(np.column_stack([np.sort(point), uav[:, 0]])[is_tie], axis=0)
        pairs, counts = np.unique(tied[:, :2], axis=0, return_counts=True)
        pairs = pairs[counts == uavs]
        if len(pairs) == 0:
            return self
        graph = csr_array((np.ones(len(pairs)), tuple(pairs.T)), (size, size))
        count, group = connected_components(graph, directed=False)
        weights = np.bincount(group, problem.weights).astype(np.float64)
        loss = (
            np.array([np.bincount(group, problem.weights * row) for row in problem.loss]) / weights
        )
        problem = replace(
            problem, weights=weights, loss=loss, allowed=np.ones(loss.shape, np.bool_)
        )
        columns = np.r_[
            (count * np.arange(uavs)[:, None] + group).ravel(), uavs * count + np.arange(uavs)
        ]
        groups = np.append(group, -1)[self.groups]
        return replace(self, problem=problem, groups=groups, rows=rows.merged(columns))

    def contracted(self, shares: Shares) -> Shares:
        """Shares of the model's points, as those of `problem`. A group follows its first point."""
        firsts = np.unique(self.groups, return_index=True)[1][-self.problem.point_count :]
        return shares.only(np.isin(shares.point, firsts)).renumbered(self.groups)

    def known_values(self, shares: Shares) -> Floats:
        """x and the true powers, as columns."""
        problem = self.problem
        powers = problem.cost.power(problem.loads(shares), problem.loss_sums(shares))
        return np.concatenate([shares.table(*problem.loss.shape).ravel(), powers / self.power_unit])

    def completed(self, shares: Shares, clock: Clock) -> Floats | None:
        """Values of all columns that keep every row at the true powers; None if none are found."""
        rows, values = self.rows, self.known_values(shares)
        if rows.own or rows.sets:
            model = pyo.ConcreteModel()
            terms = rows.add_to(model, values, {})
            model.nothing = pyo.Objective(expr=model.zero)
            solver = find_solver("highs", linear=not rows.nonlinear)
            controls = Controls(gap=1e-8, presolve=False)
            if (
                solver(model, controls, Clock(clock.remaining + COMPLETION_SECONDS)).objective
                is None
            ):
                return None
            values = np.r_[values, self.own_values(terms)]
        return None if rows.broken(values, self.problem.split).any() else values

    def own_values(self, terms: dict[int, tuple[float, Any]]) -> Floats:
        """Those of a solved model. Integers are rounded, and an unused variable is near 0."""
        rows = self.rows
        own = [terms[column] for column in range(rows.known, len(rows.variables))]
        values = np.array([factor * (variable.value or 0.0) for factor, variable in own])
        values = np.where(rows.is_continuous[rows.known :], values, np.rint(values))
        return np.asarray(values.clip(*rows.own_bounds.T))

    def add_to(self, model: pyo.ConcreteModel, node: Node, power_margin: float = 0.0) -> bool:
        """Add the rows to the model of a node, and say whether they are linear.

        Rows on powers are tightened by `power_margin` watts for each UAV in them.
        """
        (uavs, size), rows = self.problem.loss.shape, self.rows
        decided = Shares.joined(Shares.whole([]), *node.decided).table(uavs, size)
        terms = {i * size + node.points[j]: (node.rest[j], x) for (i, j), x in model.x.items()}
        model.edits = block = pyo.Block()
        block.power = pyo.Var(range(uavs), domain=pyo.NonNegativeReals)
        by_power = abs(rows.matrix[:, uavs * size : rows.known])
        has_powers = by_power.sum(axis=0) > 0
        block.link = pyo.ConstraintList()
        unit = self.power_unit
        if model.component("uav_power") is not None:
            unit = node.problem.ceiling / uavs
            for i in np.flatnonzero(has_powers | bool(rows.nonlinear)).tolist():
                lowest, error = model.uav_power[i].expr, model.uav[i].component("largest_error")
                block.link.add(block.power[i] >= in_units(lowest, unit, unit))
                highest = lowest if error is None else lowest + error.expr
                block.link.add(block.power[i] <= in_units(highest, unit, np.inf))
        terms |= {uavs * size + i: (unit / self.power_unit, p) for i, p in block.power.items()}
        margins = by_power.sum(axis=1) * (power_margin / self.power_unit)
        rows.add_to(block, np.r_[decided.ravel(), np.zeros(uavs)], terms, margins)
        return not rows.nonlinear


class Edited(Wrapper):
    """The priced model of a node, with the user's rows in it.

    A power in a row lies between the model's two estimates of it. A model that only looks for
    solutions is `cautious`: it keeps a margin, so that the true powers keep the rows too.
    """

    def __init__(self, inner: Formulation, edits: Edits, node: Node, cautious: bool) -> None:
        super().__init__(inner)
        self.linear = not edits.rows.nonlinear
        self._edits, self._node, self._cautious = edits, node, cautious

    def build(self, problem: CellProblem, settings: Settings) -> pyo.ConcreteModel:
        model = self.inner.build(problem, settings)
        margin = 2 * settings.tolerance / problem.uav_count * self._cautious
        self._edits.add_to(model, self._node, margin)
        return model


def relation(row: Any) -> Relation:
    return row.lb, row.body, row.ub, row.name
