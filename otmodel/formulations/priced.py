"""The disaggregated model of what prices leave open, with chords for the exponential."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo

from otmodel.engine.dual import DualBound
from otmodel.engine.reduction.segments import LoadGrid, Segment, all_segments, priced_segments
from otmodel.formulations.assignment import dot
from otmodel.formulations.costs import add_costs, size_of_costs
from otmodel.formulations.flying import has_flies
from otmodel.formulations.per_uav import sum_over_uavs
from otmodel.formulations.protocol import Formulation, Settings
from otmodel.formulations.ranges import CellRange
from otmodel.problem.arrays import Floats
from otmodel.problem.cells import CellProblem
from otmodel.problem.station_cost import StationCost

DEFAULT_INTERVALS = 24
# The share of the power by which a chord may err, unless the settings have a tolerance.
DEFAULT_ERROR = 2.5e-5

Curve = Callable[[Any], Floats]


class Priced(Formulation):
    """Each UAV has one load segment k, from a_k to b_k, with some points taken and some open.
    For each end e of a segment, with M(u) and A(u) the totals of its share λ of those points:

    minimise    Σ_ke (S(e) − ε_k) · A(u_ke)
    subject to  Σ_k y_k = 1,  y binary                it has one segment
                λ_ka + λ_kb = y_k                     its load is a mean of the two ends
                M(u_ka) + M(u_kb) = a_k λ_ka + b_k λ_kb
                a_k λ_ke ≤ M(u_ke) ≤ b_k λ_ke
                0 ≤ u_kej ≤ λ_ke                      for each open point; u = λ if it is taken
                x_j = Σ_ke u_kej

    For a whole point that is served u equals λ, so the objective is the chord of S times A. ε_k is
    the chord's largest error. A segment of a single load has one end, and is exact. A `dual` bound
    leaves few segments and few open points; without one, all are open.

    The other costs are those of `Costed`, which the segments tighten: a UAV flies unless it has the
    segment of no load, and its congestion is at least the chord of G, less that chord's error.
    """

    name = "priced"
    kind = "relaxation"
    supports = ("ladder", "whole", "split")
    counts_costs = True

    def __init__(self, dual: DualBound | None = None) -> None:
        self._dual = dual

    def build(self, problem: CellProblem, settings: Settings) -> pyo.ConcreteModel:
        segments = self._segments(problem, settings)
        plain = problem.power_alone()
        model = sum_over_uavs(plain, partial(_cell_power, problem=plain, segments=segments))
        if problem.has_costs:
            add_costs(model, problem, settings)
            for uav, own in enumerate(segments):
                _tighten_costs(model, uav, own, problem.cost[uav])
        return model

    def size(self, problem: CellProblem) -> int:
        segments = [segment for own in self._segments(problem, Settings()) for segment in own]
        shares = sum((len(s.open) + 2) * (1 + (s.low < s.high)) for s in segments)
        return 2 * (super().size(problem) + shares) + size_of_costs(problem)

    def _segments(self, problem: CellProblem, settings: Settings) -> list[list[Segment]]:
        visited = np.reshape([problem.loads(s) for s in settings.visited], (-1, problem.uav_count))
        error = settings.tolerance / problem.ceiling or DEFAULT_ERROR
        if problem.split:
            # Shares can differ between a segment's ends, which costs more than the chord does.
            error /= (1 + len(visited)) ** 2
        grid = LoadGrid(settings.pieces or DEFAULT_INTERVALS, error, visited)
        dual = self._dual
        found = (
            all_segments(problem, grid) if dual is None else priced_segments(problem, dual, grid)
        )
        return list(map(_with_idling, found, problem.cost.opening))


def _with_idling(segments: list[Segment], opening: float) -> list[Segment]:
    """Give the load 0 a segment of its own, if it saves an opening cost."""
    if opening > 0 and any(s.low == 0 < s.high and len(s.taken) == 0 for s in segments[:1]):
        return [Segment(0.0, 0.0, segments[0].taken, segments[0].taken), *segments]
    return segments


def _tighten_costs(model: Any, uav: int, segments: list[Segment], cost: StationCost) -> None:
    block, costs = model.uav[uav], model.other_costs[uav]
    if block.component("y") is None:
        return
    if cost.opening > 0 and has_flies(model):
        loaded = dot([segment.high > 0 for segment in segments], block.y.values())
        block.only_if_flying = pyo.Constraint(expr=loaded <= model.flies[uav])
    if costs.component("t") is not None and segments:
        chords, lambdas = list[float](), list[Any]()
        for segment, y, part in zip(
            segments, block.y.values(), block.segment.values(), strict=True
        ):
            ends = sorted({segment.low, segment.high})
            error = _chord_error(cost.congestion, cost.congestion_slope, ends)
            chords += (cost.congestion(ends) - error).tolist()
            lambdas += [y] if len(ends) == 1 else part.weight.values()
        unit = np.abs(chords).max() or 1.0
        block.above_chords = pyo.Constraint(
            expr=(costs.congestion.expr - dot(chords, lambdas)) / unit >= 0
        )


def _cell_power(
    block: Any, x: list[Any], cell: CellRange, problem: CellProblem, segments: list[list[Segment]]
) -> Any:
    own = segments[cell.uav]
    block.y = pyo.Var(range(len(own)), domain=pyo.Binary)
    block.one_segment = pyo.Constraint(expr=dot(np.ones(len(own)), block.y.values()) == 1)
    block.segment = pyo.Block(range(len(own)))
    shares: dict[int, list[Any]] = defaultdict(list)
    columns, losses, chords, errors = [], [], [], []
    for segment, y, part in zip(own, block.y.values(), block.segment.values(), strict=True):
        ends = sorted({segment.low, segment.high})
        lambdas, us = _share_among_ends(part, y, len(ends), len(segment.open))
        _keep_load_between_ends(part, lambdas, us, ends, segment, cell, problem)
        for j in segment.taken.tolist():
            shares[j].append(y)
        loss = problem.weights * problem.loss[cell.uav]
        error = _chord_error(cell.load_cost, cell.load_cost.slope, ends)
        for end, share, u in zip(ends, lambdas, us, strict=True):
            for j, u_j in zip(segment.open.tolist(), u, strict=True):
                shares[j].append(u_j)
            columns += [share, *u]
            losses += [cell.base_loss + loss[segment.taken].sum(), *loss[segment.open]]
            chords += [float(cell.load_cost(end))] * (1 + len(u))
            errors += [error] * (1 + len(u))
    block.served_in_a_segment = pyo.ConstraintList()
    for j, x_j in zip(cell.points.tolist(), x, strict=True):
        block.served_in_a_segment.add(dot([-1] + [1] * len(shares[j]), [x_j, *shares[j]]) == 0)
    block.largest_error = pyo.Expression(expr=dot(np.multiply(errors, losses), columns))
    return dot(np.subtract(chords, errors) * losses, columns)


def _share_among_ends(
    part: Any, y: Any, ends: int, points: int
) -> tuple[list[Any], list[list[Any]]]:
    """Add a λ for each end and its u for each open point, and return both."""
    lambdas = [y]
    if ends == 2:
        part.weight = pyo.Var(range(ends), bounds=(0, 1))
        lambdas = list(part.weight.values())
        part.convex = pyo.Constraint(expr=dot([1, 1, -1], [*lambdas, y]) == 0)
    part.u = pyo.Var(range(ends * points), bounds=(0, 1))
    u = list(part.u.values())
    part.only_if_chosen = pyo.Constraint(
        range(len(u)), rule=lambda _, k: u[k] <= lambdas[k // points]
    )
    return lambdas, [u[end * points : (end + 1) * points] for end in range(ends)]


def _keep_load_between_ends(
    part: Any,
    lambdas: list[Any],
    us: list[list[Any]],
    ends: list[float],
    segment: Segment,
    cell: CellRange,
    problem: CellProblem,
) -> None:
    """Add the rows M(u_a) − a·λ_a = b·λ_b − M(u_b) = (b − a)·t, with t at most either λ."""
    taken, weights = (
        cell.base_load + problem.weights[segment.taken].sum(),
        problem.weights[segment.open],
    )
    width, shift = ends[-1] - ends[0], []
    if width > 0:
        part.t = pyo.Var(bounds=(0, 1))
        part.within_ends = pyo.Constraint(range(2), rule=lambda _, end: part.t <= lambdas[end])
        shift = [part.t]
    part.at_load = pyo.ConstraintList()
    for end, share, u, sign in zip(ends, lambdas, us, (-1, 1), strict=False):
        terms = np.r_[taken - end, weights, [sign * width] * len(shift)] / cell.load_unit
        part.at_load.add(dot(terms, [share, *u, *shift]) == 0)


def _chord_error(cost: Curve, slope: Curve, ends: list[float]) -> float:
    """Bound how far the chord between the `ends` lies above a convex cost.

    The chord less the cost is concave, so it lies below its own tangent at the middle.
    """
    if len(ends) == 1:
        return 0.0
    (first, last), middle, width = cost(ends), np.mean(ends), ends[1] - ends[0]
    tilt = abs(last - first - float(slope(middle)) * width)
    return max(float((first + last) / 2 - cost(middle) + tilt / 2), 0.0)
