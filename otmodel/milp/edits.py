"""What a user has added to a model from `build`, in the terms of a solution: x, and the powers."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from otmodel.engine.node import Node
from otmodel.formulations.assignment import in_units
from otmodel.formulations.flying import has_flies, is_binary
from otmodel.formulations.protocol import Formulation, Settings, Wrapper
from otmodel.milp.completion import complete
from otmodel.milp.flying_rows import rows_on_flying
from otmodel.milp.origin import ModelOrigin
from otmodel.milp.row_data import SOLVER_TOLERANCE, Relation
from otmodel.milp.rows import UserRows
from otmodel.milp.selection import Flying
from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.problem.cells import CellProblem
from otmodel.problem.errors import InputError
from otmodel.problem.shares import Shares
from otmodel.problem.station_cost import HUGE
from otmodel.runtime.clock import Clock
from otmodel.solvers.components import special_ordered_sets


@dataclass(frozen=True, eq=False)
class Edits:
    """A user's edits, as rows on the solutions of a problem.

    The known columns of `rows` are x, UAV by UAV, and then `per_watt` times each UAV's power.
    That factor is 0 where the problem's S·A is no power, as for the users left out.

    The model's point j is point `groups[j]` of `problem`. Points that must have the same UAV are
    one there. A point with no users is in none, at −1, and its x count as own variables.
    `own_shares` has the columns of those x by pair, and `own_flies` any of `flies` by UAV.
    `on_flying` has the user's linear rows that read no share or power, and `only_flying` says that
    there are no other edits.
    `undecided` collects the objectives of solutions that were turned down without a proof.
    """

    problem: CellProblem
    groups: Ints
    rows: UserRows
    per_watt: Floats
    own_shares: dict[tuple[int, int], int] = field(default_factory=dict)
    own_flies: dict[int, int] = field(default_factory=dict)
    on_flying: UserRows | None = None
    only_flying: bool = False
    undecided: list[float] = field(default_factory=list)

    @staticmethod
    def read(model: pyo.ConcreteModel, relations: list[Relation]) -> "Edits":
        """Read the `relations`, and then the bounds and domains given to the x and the powers."""
        full, relations = model.origin.problem, list(relations)
        points, uavs = np.flatnonzero(full.weights), range(full.uav_count)
        known = [model.x[i, j] for i in uavs for j in points.tolist()] + [
            *model.power_of.share.values()
        ]
        is_allowed = np.r_[full.allowed[:, points].ravel(), np.ones(len(uavs), np.bool_)]
        for column in np.flatnonzero(is_allowed).tolist():
            share, is_power = known[column], column >= len(known) - len(uavs)
            if share.fixed or share.bounds != (0, None if is_power else 1):
                lower, upper = (share.value,) * 2 if share.fixed else share.bounds
                relations.append((lower, share, upper, share.name))
            if (full.split or is_power) and share.is_integer():
                copy = pyo.Var(domain=pyo.Integers if is_power else pyo.Binary)
                copy.construct()
                relations.append((0, share - copy, 0, share.name))
        variables = model.component_data_objects(pyo.Var)
        relations += [(1, 0, None, v.name) for v in variables if _has_no_value(v)]
        sets = special_ordered_sets(model)
        rows = UserRows.read(relations, sets, known, len(uavs), [])
        own = {id(variable) for variable in rows.own}
        empty = [
            [model.x[i, j] for i in uavs if full.allowed[i, j]]
            for j in np.flatnonzero(full.weights == 0).tolist()
        ]
        empty = [x for x in empty if any(id(s) in own or s.fixed or s.bounds != (0, 1) for s in x)]
        if empty:
            relations += [(1, sum(x), 1, "served") for x in empty]
            rows = UserRows.read(
                relations, sets, known, len(uavs), [share for x in empty for share in x]
            )
        groups = np.where(full.weights > 0, np.cumsum(full.weights > 0) - 1, -1)
        return Edits(full.keeping(points), groups, rows, ~full.is_rest / model.power_of.unit)

    @staticmethod
    def of(model: pyo.ConcreteModel, with_formation: bool = True) -> "Edits":
        """Read the added constraints. An edit of a formulation's variable brings its rows along.

        The instance's rules between UAVs count as edits, unless the caller keeps those itself.
        """
        origin: ModelOrigin = model.origin
        added = origin.added_rows(model)
        edits = Edits.read(model, [relation(row) for row in added])
        flies = model.flies if has_flies(model) else None
        # That a UAV must fly or must not needs no rows.
        changed = origin.changed_variables()
        changed = [v for v in changed if not (v.parent_component() is flies and is_binary(v))]
        touched = {id(v) for v in (*edits.rows.own, *changed)}
        touched = {id(v.parent_component()) for v, _ in origin.variables if id(v) in touched}
        if flies is not None and edits._columns_of(model.x):
            touched.add(id(flies))  # a point with no users needs a UAV that flies
        if with_formation and origin.formation:
            touched.add(id(flies))
        on_flying, only_flying = None, False
        if flies is not None and all(map(is_binary, flies.values())):
            on_flying, only_flying = rows_on_flying(model, [relation(row) for row in added])
            only_flying &= len(added) == len(edits.rows.limits) and not (edits.rows.sets or changed)
            only_flying &= touched == {id(flies)}
        if touched == {id(flies)}:
            added += [row for row in origin.rows_of_flying(model, with_formation) if row.active]
        elif touched:
            active = model.component_data_objects(pyo.Constraint, active=True)
            added = [row for row in active if row.parent_block() is not model.power_of]
        if touched:
            edits = Edits.read(model, [relation(row) for row in added])
        edits = edits._merged()
        is_integer, (uavs, size) = ~edits.rows.is_continuous, edits.problem.loss.shape
        is_integer[uavs * size * (not edits.problem.split) : edits.rows.known] = False
        return replace(
            edits,
            rows=edits.rows.rounded(is_integer),
            own_shares=edits._columns_of(model.x),
            own_flies=edits._columns_of(flies),
            on_flying=on_flying,
            only_flying=only_flying,
        )

    def _columns_of(self, component: Any) -> dict[Any, int]:
        """Find the column of each of the own variables that belong to a component, by its index."""
        own = enumerate(self.rows.own, self.rows.known)
        return {v.index(): column for column, v in own if v.parent_component() is component}

    @property
    def first_points(self) -> Ints:
        """The model's first point in each point of `problem`."""
        return np.unique(self.groups, return_index=True)[1][-self.problem.point_count :]

    @property
    def is_power_read(self) -> Bools:
        """A mask of the UAVs whose power is in a row."""
        rows = self.rows
        return rows.is_used[rows.known - rows.powers : rows.known] & (self.per_watt > 0)

    def within(self, flying: Flying) -> "Edits":
        """Narrow the bounds of the `flies` that are in the rows."""
        bounds = self.rows.own_bounds.copy()
        for uav, column in self.own_flies.items():
            if not flying.undecided[uav] and self.rows.variables[column].is_integer():
                bounds[column - self.rows.known] = flying.must[uav]
        return replace(self, rows=replace(self.rows, own_bounds=bounds))

    def _merged(self) -> "Edits":
        """Merge the points that rows x_ij = x_ik tie together at every UAV.

        A point's shares sum to 1, so all UAVs but one are enough.
        """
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
        tied = tied[problem.allowed[tied[:, 2:], tied[:, :2]].any(axis=1)]
        pairs, counts = np.unique(tied[:, :2], axis=0, return_counts=True)
        pairs = pairs[counts >= problem.allowed[:, pairs].any(axis=2).sum(axis=0) - 1]
        if len(pairs) == 0:
            return self
        graph = csr_array((np.ones(len(pairs)), tuple(pairs.T)), (size, size))
        count, group = connected_components(graph, directed=False)
        weights = np.bincount(group, problem.weights).astype(np.float64)
        loss = (
            np.array([np.bincount(group, problem.weights * row) for row in problem.loss]) / weights
        )
        allowed = np.array([np.bincount(group, ~row) == 0 for row in problem.allowed])
        problem = replace(problem, weights=weights, loss=loss, allowed=allowed)
        columns = np.r_[
            (count * np.arange(uavs)[:, None] + group).ravel(), uavs * count + np.arange(uavs)
        ]
        groups = np.append(group, -1)[self.groups]
        return replace(self, problem=problem, groups=groups, rows=rows.merged(columns))

    def contracted(self, shares: Shares) -> Shares:
        """Convert the model's shares into those of `problem`. A group follows its first point."""
        return shares.only(np.isin(shares.point, self.first_points)).renumbered(self.groups)

    def known_values(self, shares: Shares) -> Floats:
        """Compute the values of the known columns, which are x and the true powers."""
        problem = self.problem
        powers = problem.powers(shares).clip(max=HUGE)
        return np.concatenate([shares.table(*problem.loss.shape).ravel(), powers * self.per_watt])

    def completed(self, shares: Shares, clock: Clock, costs: Floats | None = None) -> Floats | None:
        """Find values of all columns that keep every row at the true powers, or return None.

        If the rows leave a choice of who flies, it goes by these `costs`.
        """
        by_column = {} if costs is None else {c: costs[i] for i, c in self.own_flies.items()}
        found = complete(self.rows, self.known_values(shares), self.problem.split, clock, by_column)
        # Only whole cells are ever cut off, or close a node.
        is_whole = (shares.fraction > 1 - SOLVER_TOLERANCE).sum() == self.problem.point_count
        if found.values is None and not found.is_impossible and is_whole:
            self.undecided.append(self.problem.objective(shares))
        return found.values

    def require_no_doubt(self, values: Floats) -> None:
        """Refuse an answer of which rounding hides whether it keeps a row."""
        for name in self.rows.doubtful(values)[:1]:
            raise InputError(
                f"the constraint {name} cannot be tested: its largest numbers cancel, and their "
                "rounding hides the rest. Use a smaller big M"
            )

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
        sizes, most = np.ones(uavs), np.inf
        if model.component("uav_power") is not None:
            unit = node.problem.ceiling / uavs
            sizes, most = unit * self.per_watt, 2 * node.problem.ceiling * self.per_watt.max()
            for i in np.flatnonzero(has_powers | bool(rows.nonlinear)).tolist():
                lowest, error = model.uav_power[i].expr, model.uav[i].component("largest_error")
                block.link.add(block.power[i] >= in_units(lowest, unit, unit))
                highest = lowest if error is None else lowest + error.expr
                block.link.add(block.power[i] <= in_units(highest, unit, np.inf))
        terms |= {uavs * size + i: (sizes[i], p) for i, p in block.power.items()}
        rows = rows.tightened(self.problem.split, most)
        if rows.nonlinear:
            rows = replace(rows, known_sizes=np.r_[np.ones(uavs * size), sizes + (sizes == 0)])
        margins = by_power @ (power_margin * self.per_watt)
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


def _has_no_value(variable: Any) -> bool:
    """Tell whether a variable's bounds cross, or leave out its fixed value or all integers."""
    lower, upper = variable.bounds
    lower, upper = -math.inf if lower is None else lower, math.inf if upper is None else upper
    if variable.fixed and variable.value is not None:
        slack = SOLVER_TOLERANCE * (variable.is_integer() or abs(variable.value))
        return not lower - slack <= variable.value <= upper + slack
    return bool(
        lower > upper or (upper < lower + 1 and variable.is_integer() and math.ceil(lower) > upper)
    )
