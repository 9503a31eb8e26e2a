"""The textbook MILPs of location problems, and HiGHS's time to prove them."""

import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

import otmodel
from otmodel import Instance, Solution
from otmodel.runtime.clock import Clock

from .case import Case, Figures

# HiGHS takes no quadratic term in a MILP, so congestion has this many perspective tangents.
TANGENTS = 40


class Model(NamedTuple):
    """A MILP over 0 ≤ x ≤ `upper`, whose first `integers` columns are whole.

    Each of its `rows` has a list of blocks, a lower limit and an upper limit.
    """

    rows: list[tuple[list, float, float]]
    costs: np.ndarray
    upper: np.ndarray
    integers: int
    start: np.ndarray


def against_highs(
    model_of: Callable[[Instance, Solution], Model], case: Case, instance: Instance
) -> Iterator[Figures]:
    """Measure a solve, and then HiGHS on one thread. Building its model is not timed."""
    result = otmodel.solve(instance, **case.arguments)
    yield case.figures(result)
    solver = loaded(model_of(instance, result.solution), case.arguments["time_limit"])
    yield {}
    began = time.perf_counter()
    if solver.run() == highspy.HighsStatus.kError:
        raise RuntimeError(f"HiGHS failed: {solver.getModelStatus()}")
    if solver.getModelStatus() == highspy.HighsModelStatus.kOptimal:
        yield {"highs_seconds": time.perf_counter() - began}


def loaded(model: Model, seconds: float) -> highspy.Highs:
    heights = [next(b for b in blocks if b is not None).shape[0] for blocks, _, _ in model.rows]
    limits = np.repeat([limits for _, *limits in model.rows], heights, axis=0).astype(float)
    matrix = sparse.bmat([blocks for blocks, _, _ in model.rows], format="csc")
    lp, kinds = highspy.HighsLp(), highspy.HighsVarType
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.col_cost_, lp.col_lower_, lp.col_upper_ = model.costs, 0 * model.costs, model.upper
    lp.row_lower_, lp.row_upper_ = limits.T.copy()
    lp.a_matrix_.start_, lp.a_matrix_.index_ = matrix.indptr, matrix.indices
    lp.a_matrix_.value_, others = matrix.data, len(model.costs) - model.integers
    lp.integrality_ = [kinds.kInteger] * model.integers + [kinds.kContinuous] * others
    highspy.Highs.resetGlobalScheduler(True)  # It keeps the threads of the process's first solve.
    solver, first = highspy.Highs(), highspy.HighsSolution()
    for name, value in {"output_flag": False, "threads": 1, "time_limit": float(seconds)}.items():
        solver.setOptionValue(name, value)
    solver.passModel(lp)
    first.col_value = model.start.astype(float)
    solver.setSolution(first)
    return solver


def p_median_model(instance: Instance, solution: Solution) -> Model:
    """Pose ReVelle and Swain's min Σ L·x, with Σ_c x_cj = 1, x_cj ≤ y_c and Σ y = K."""
    loss, count = instance.path_loss(instance.fleet.sites), instance.fleet.count
    (sites, size), x = loss.shape, np.zeros(loss.shape)
    rows = [
        ([None, sparse.kron(np.ones((1, sites)), sparse.eye(size))], 1, 1),
        ([-sparse.kron(sparse.eye(sites), np.ones((size, 1))), sparse.eye(loss.size)], -np.inf, 0),
        ([np.ones((1, sites)), None], count, count),
    ]
    costs = np.r_[np.zeros(sites), loss.ravel()]
    x[solution.sites] = solution.fractions()
    start = np.r_[np.isin(np.arange(sites), solution.sites), x.ravel()]
    return Model(rows, costs, np.ones(len(costs)), sites, start)


def facility_model(instance: Instance, solution: Solution) -> Model:
    """Pose the strong model of facility location, with the columns y, x and congestion."""
    fleet, demand = instance.fleet, instance.users.loads
    costs = instance.path_loss(fleet.sites)
    (sites, size), limits = costs.shape, fleet.of_sites("max_users")
    each, limits = sparse.eye(sites), np.resize(limits, sites)
    load, (a, b, _) = sparse.kron(each, demand[None]), fleet.congestion[0]
    rows = [
        ([None, sparse.kron(np.ones((1, sites)), sparse.eye(size)), None], 1, 1),
        ([-sparse.kron(each, np.ones((size, 1))), sparse.eye(costs.size), None], -np.inf, 0),
        ([np.ones((1, sites)), None, sparse.csr_array((1, sites))], 1, fleet.count),
    ]
    if limits.min() < np.inf:
        rows.append(([-sparse.diags(limits), load, None], -np.inf, 0))
        rows.append(([limits[None], None, None], demand.sum(), np.inf))
    for at in np.linspace(0, 2 * demand.sum() / fleet.count, TANGENTS * bool(b)):
        rows.append(([-b * at**2 * each, (a + 2 * b * at) * load, -each], -np.inf, 0))
    x = np.zeros(costs.shape)
    x[solution.sites] = solution.fractions()
    opening = np.resize(fleet.of_sites("opening_cost"), sites)
    return Model(
        rows,
        costs=np.r_[opening, costs.ravel(), np.ones(sites)],
        upper=np.r_[np.ones(sites + costs.size), np.full(sites, np.inf)],
        # With no capacities, x is whole by itself.
        integers=sites + costs.size * (not instance.split and limits.min() < np.inf),
        start=np.r_[x.any(axis=1), x.ravel(), (a + b * (x @ demand)) * (x @ demand)],
    )


def disc_model(instance: Instance, _: Solution) -> Model:
    """Pose max Σ w·y, with y_j ≤ Σ_{s ∋ j} x_s and Σ x ≤ K, on the undominated sets of a disc."""
    from otmodel.covering.places import Discs  # slow to load

    loads = instance.users.loads
    sets = Discs(instance, np.inf).sets(np.arange(len(loads)), Clock(np.inf))
    rows = [
        ([-sets.matrix.T.astype(float), sparse.eye(len(loads))], -np.inf, 0),
        ([np.ones((1, len(sets))), None], 0, instance.fleet.count),
    ]
    costs = np.r_[np.zeros(len(sets)), -loads]
    return Model(rows, costs, np.ones(len(costs)), len(sets), np.zeros(len(costs)))
