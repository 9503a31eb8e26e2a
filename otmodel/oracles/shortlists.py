"""Estimates of each g_c under any load cost, from a shortlist of points. No bound rests on them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from otmodel.engine.subproblem.cost import Costs
from otmodel.engine.subproblem.pricing import best_column
from otmodel.engine.subproblem.probe import Subproblem
from otmodel.problem.arrays import Floats, Ints
from otmodel.problem.cells import CellProblem
from otmodel.runtime.kernels import kernel

# The columns of a candidate's terms. The last is the multiplier ν of its cap.
BASE_LOAD, BASE_LOSS, MIN_LOAD, MAX_LOAD, CAP, MULTIPLIER = range(6)


class Shortlist(NamedTuple):
    """A candidate's points, the share of each in its column, that column's objective, and its ν."""

    points: Ints
    shares: Floats
    objective: float
    multiplier: float


class Shortlists(NamedTuple):
    """Candidate c has the entries from `starts[c]` to `starts[c + 1]`."""

    starts: Ints
    points: Ints
    loss: Floats
    weights: Floats
    shares: Floats
    objectives: Floats
    terms: Floats
    costs: Costs
    step: float


def joined(problem: CellProblem, lists: Sequence[Shortlist]) -> Shortlists:
    """The shortlists of all candidates, in their order."""
    each_points, shares, objectives, multipliers = zip(*lists, strict=True)
    sizes, points = list(map(len, each_points)), np.concatenate(each_points)
    bases, ranges = (problem.base_load, problem.base_loss), (problem.min_load, problem.max_load)
    caps = np.where(np.array(multipliers) > 0, problem.max_power, 0.0)
    return Shortlists(
        np.cumsum([0, *sizes]),
        points,
        problem.loss[np.repeat(np.arange(len(lists)), sizes), points],
        problem.weights[points],
        np.concatenate(shares),
        np.array(objectives),
        np.column_stack([*bases, *ranges, caps, multipliers]),
        Costs.of(problem.cost),
        problem.load_step,
    )


@kernel
def value_columns(lists: Shortlists, prices: Floats, values: Floats) -> None:
    """The value of each candidate's column, into `values`."""
    for site in range(len(values)):
        value = lists.objectives[site]
        for entry in range(np.uint64(lists.starts[site]), np.uint64(lists.starts[site + 1])):
            paid = lists.weights[entry] * prices[np.uint64(lists.points[entry])]
            value -= lists.shares[entry] * paid
        values[site] = value


@kernel
def add_columns(lists: Shortlists, sites: Ints, coverage: Floats) -> None:
    """Add the shares in the columns of `sites` to each point's `coverage`."""
    for site in sites:
        for entry in range(lists.starts[site], lists.starts[site + 1]):
            coverage[lists.points[entry]] += lists.shares[entry]


@kernel
def renew_columns(
    lists: Shortlists,
    sites: Ints,
    prices: Floats,
    tolerance: float,
    whole_within: float,
    values: Floats,
) -> None:
    """Price `sites`, and keep each column that lowers its entry of `values`. ν prices the cap."""
    for site in sites:
        start, size = lists.starts[site], lists.starts[site + 1] - lists.starts[site]
        terms = lists.terms[site]
        own, allowed, home = np.empty(size), np.empty(size, np.bool_), np.empty(size, np.bool_)
        for k in range(size):
            own[k], allowed[k], home[k] = prices[lists.points[start + k]], True, False
        sub = Subproblem(
            lists.loss[start : start + size],
            allowed,
            lists.weights[start : start + size],
            own,
            lists.costs,
            site,
            terms[BASE_LOAD],
            terms[BASE_LOSS],
            terms[MIN_LOAD],
            terms[MAX_LOAD],
            lists.step,
            1 + terms[MULTIPLIER],
            np.inf,
            0.0,
        )
        lower, column = best_column(sub, home, tolerance, whole_within)
        allowance = terms[MULTIPLIER] * terms[CAP]
        if lower < np.inf and column.value - allowance < values[site]:
            values[site] = column.value - allowance
            lists.objectives[site] = column.objective + terms[MULTIPLIER] * column.power - allowance
            for k in range(size):
                lists.shares[start + k] = 0.0
            for k in range(len(column.points)):
                lists.shares[start + column.points[k]] = column.changes[k]
