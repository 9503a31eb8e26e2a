"""Values of a user's own variables that keep the rows at a given solution, or a proof of none.

The solution's terms are moved into the limits, so what is left is scaled at its own size. Bounds
are propagated, a solver does the rest, and its answer is tested. If that holds only by the
tolerance on an integer, as beside a big M, the integer is branched on.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from otmodel.milp.row_data import ROUNDINGS
from otmodel.milp.rows import UserRows
from otmodel.problem.arrays import EPSILON, Floats
from otmodel.runtime.clock import Clock
from otmodel.solvers.registry import find_solver
from otmodel.solvers.run import Controls

# The search for values of a user's own variables gets these seconds beyond the time limit.
COMPLETION_SECONDS = 1.0
# A caller's start must not be lost, so its values get these seconds whatever the time limit.
START_SECONDS = 20.0
MOST_NODES, PROPAGATION_PASSES = 60, 6
CONTROLS = Controls(gap=1e-8, presolve=False)


@dataclass(frozen=True, eq=False)
class Completion:
    """The `values` of all columns, if any were found. If not, only `is_impossible` is a proof."""

    values: Floats | None = None
    is_impossible: bool = False


def complete(
    rows: UserRows, known: Floats, split: bool, clock: Clock, costs: Mapping[int, float] = {}
) -> Completion:
    """Complete the `known` columns. Where there is a choice, look for low `costs` by column."""
    if not (rows.own or rows.sets):
        return Completion(None, True) if rows.broken(known, split).any() else Completion(known)
    clock = Clock(clock.remaining + COMPLETION_SECONDS)
    waiting, is_impossible = [np.r_[np.c_[known, known], rows.own_bounds]], True
    for _ in range(MOST_NODES):
        found, parts = _search(rows, waiting.pop(), split, clock, costs)
        if found.values is not None:
            return found
        is_impossible &= found.is_impossible or bool(parts)
        if not (waiting := waiting + parts):
            return Completion(None, is_impossible)
    return Completion()


def own_values(rows: UserRows, terms: dict[int, tuple[float, Any]]) -> Floats:
    """Read the user's variables from a solved model. Integers are rounded, unused ones near 0."""
    own = [terms[column] for column in range(rows.known, len(rows.variables))]
    values = np.array([factor * (variable.value or 0.0) for factor, variable in own])
    values = np.where(rows.is_continuous[rows.known :], values, np.rint(values))
    return np.asarray(values.clip(*rows.own_bounds.T))


def _search(
    rows: UserRows, bounds: Floats, split: bool, clock: Clock, costs: Mapping[int, float]
) -> tuple[Completion, list[Floats]]:
    """Solve one node of the feasibility search, given by the `bounds` of all columns.

    Return a solution, a proof that there is none, or the children's bounds.
    """
    is_given = ~rows.is_continuous & (bounds[:, 0] == bounds[:, 1])
    if (given := rows.given(bounds[:, 0], is_given, split)) is None:
        return Completion(None, True), []
    rest, slack = given
    if (narrower := _propagated(rest, slack, bounds)) is None:
        return Completion(None, True), []
    bounds = narrower
    values = np.clip(0, *bounds.T)
    rewarded = [column for column, cost in costs.items() if cost < 0]
    values[rewarded] = bounds[rewarded, 1]
    if not (rows.sets or rows.broken(values, split).any()):
        return Completion(values), []
    is_open = ~rows.is_continuous & (bounds[:, 0] < bounds[:, 1])
    if (~rows.is_continuous & ~is_open & ~is_given).any():
        return Completion(), [bounds]
    rest, model = replace(rest, own_bounds=bounds[rows.known :]), pyo.ConcreteModel()
    terms = rest.add_to(model, values[: rows.known], {}, -slack)
    unit = max(map(abs, costs.values()), default=0) or 1.0
    total = sum(cost / unit * terms[column][1] for column, cost in costs.items())
    model.cost = pyo.Objective(expr=model.zero + total)
    run = find_solver("highs", linear=not rest.nonlinear)(model, CONTROLS, clock)
    if run.objective is None:
        return Completion(None, run.infeasible), []
    values[rows.known :] = own_values(rest, terms)
    has_terms = (np.diff(rest.matrix.indptr) > 0) | np.isin(range(len(slack)), [*rest.nonlinear])
    is_broken = rows.broken(values, split, 10 * CONTROLS.tolerance * rest.fine_units * has_terms)
    if not is_broken.any():
        return Completion(values), []
    if not is_open.any():
        return Completion(), []
    column = np.where(is_open, abs(rest.matrix).T @ (is_broken / rest.units), -1).argmax()
    (lower, upper), value = bounds[column], values[column]
    parts = [bounds.copy() for _ in range(3)]
    for part, ends in zip(parts, [(lower, value - 1), (value + 1, upper), value], strict=True):
        part[column] = ends
    return Completion(), [part for part in parts if part[column, 0] <= part[column, 1]]


def _propagated(rows: UserRows, slack: Floats, bounds: Floats) -> Floats | None:
    """Tighten the bounds by the linear rows, despite rounding. Return None if a row cannot hold."""
    limits, entries, bounds = rows.limits + np.outer(slack, [-1, 1]), rows.matrix.tocoo(), +bounds
    limits[list(rows.nonlinear)] = -np.inf, np.inf
    counts = np.diff(rows.matrix.indptr)
    if ((counts == 0) & ~((limits[:, 0] <= 0) & (limits[:, 1] >= 0))).any():
        return None
    # Each side of a row, as Σ a·v ≤ b.
    row, column = np.r_[entries.row, entries.row + len(limits)], np.tile(entries.col, 2)
    a, b = np.r_[entries.data, -entries.data], np.r_[limits[:, 1], -limits[:, 0]]
    is_integer = ~rows.is_continuous & (np.arange(len(bounds)) >= rows.known)
    for _ in range(PROPAGATION_PASSES):
        least = a * bounds[column, (a < 0).astype(int)]
        is_endless = np.isinf(least)
        least[is_endless] = 0
        total, size, endless = (np.bincount(row, t)[row] for t in (least, abs(least), is_endless))
        rounding = EPSILON * (ROUNDINGS + np.tile(counts, 2)[row]) * (size + np.abs(b[row]))
        ends = np.where(endless > is_endless, np.inf, b[row] - (total - least) + rounding) / a
        np.minimum.at(bounds[:, 1], column[a > 0], ends[a > 0])
        np.maximum.at(bounds[:, 0], column[a < 0], ends[a < 0])
        bounds[is_integer] = np.c_[np.ceil(bounds[:, 0]), np.floor(bounds[:, 1])][is_integer]
        if (bounds[:, 0] > bounds[:, 1]).any():
            return None
    return bounds
