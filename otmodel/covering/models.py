"""The two covering models, in HiGHS. Each looks only for solutions that pass a cutoff."""

from functools import partial

import numpy as np
from scipy import sparse

from otmodel.covering.question import ROUNDING
from otmodel.covering.sets import Sets
from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.runtime.job import Job
from otmodel.solvers import highs_run
from otmodel.solvers.matrices import Matrices
from otmodel.solvers.process import Task
from otmodel.solvers.run import OBJECTIVE_SIZE, Controls, Findings

# Proof constant: the solver's tolerance, by which each variable may shift the scaled objective.
TOLERANCE = 1e-9
# Past this many entries, HiGHS can overrun its time limit by more than a process takes to start.
OWN_PROCESS_ABOVE = 150_000


def most_load(
    job: Job, sets: Sets, loads: Floats, owed: Bools, count: int, cutoff: float
) -> tuple[Ints | None, float]:
    """Maximise Σ w·y, with y_j ≤ Σ_{s ∋ j} x_s, Σ x ≤ `count`, and y = 1 where it is `owed`.

    Return the best sets that were found, and a bound on any load above the `cutoff`.
    """
    size, scale, optional = len(sets), OBJECTIVE_SIZE / loads.sum(), np.flatnonzero(~owed)
    counted = -sparse.eye_array(len(loads), format="csc")[:, optional]
    rows = sparse.block_array([[sets.matrix.T, counted], [np.ones((1, size)), None]], format="csc")
    model = Matrices(
        offset=-scale * loads[owed].sum(),
        cost=np.append(np.zeros(size), -scale * loads[optional]),
        lower=np.zeros(rows.shape[1]),
        upper=np.ones(rows.shape[1]),
        integer=np.arange(rows.shape[1]) < size,
        rows=rows,
        row_lower=np.append(owed, -np.inf),
        row_upper=np.append(np.full(len(loads), np.inf), count),
    )
    chosen, bound = _minimise(job, model, -scale * cutoff, is_any_enough=job.target is not None)
    return chosen, -bound / scale


def fewest_sets(job: Job, sets: Sets, count: int) -> tuple[Ints | None, bool]:
    """Look for `count` sets that cover all. Return any, and whether there are proved to be none."""
    chosen, bound = _minimise(job, _cover_model(sets, True), count + 0.01, is_any_enough=True)
    return (chosen if chosen is not None and len(chosen) <= count else None), bound > count


def fractional_cover(job: Job, sets: Sets) -> tuple[Floats, float]:
    """Cover all with the least sum of fractions of sets. Return those, and a bound on their sum.

    At any prices, a cover needs at least their sum over the worth of the best set.
    """
    found = _run(job, _cover_model(sets, False), Controls(relax=True))
    if found.values is None or found.duals is None:
        return np.zeros(len(sets)), 0.0
    prices = found.duals.clip(min=0)
    return found.values, float(prices.sum() / sets.worths(prices).max() * (1 - ROUNDING))


def _cover_model(sets: Sets, is_whole: bool) -> Matrices:
    size, points = sets.matrix.shape
    return Matrices(
        offset=0.0,
        cost=np.ones(size),
        lower=np.zeros(size),
        upper=np.full(size, 1.0 if is_whole else np.inf),
        integer=np.full(size, is_whole),
        rows=sparse.csc_array(sets.matrix.T, dtype=float),
        row_lower=np.ones(points),
        row_upper=np.full(points, np.inf),
    )


def _minimise(
    job: Job, model: Matrices, cutoff: float, is_any_enough: bool
) -> tuple[Ints | None, float]:
    """Return the sets of the best solution, and a bound that is no higher than the `cutoff`."""
    margin = TOLERANCE * (len(model.cost) + np.abs(model.cost).sum())
    controls = Controls(
        gap=TOLERANCE,
        seed=job.options.seed,
        presolve=False,
        heuristics=False,
        strong_branching=False,
        target=cutoff if is_any_enough else -np.inf,
        options={"objective_bound": float(cutoff + margin)},
    )
    found = _run(job, model, controls)
    chosen = None if found.values is None else np.flatnonzero(found.values[model.integer] > 0.5)
    return chosen, min(found.run.bound - margin, cutoff)


def _run(job: Job, model: Matrices, controls: Controls) -> Findings:
    task = Task("HiGHS", partial(highs_run.minimise, model, np.full(len(model.cost), np.nan)))
    is_large = model.integer.any() and model.rows.nnz > OWN_PROCESS_ABOVE
    return (task.run_apart if is_large else task.run_here)(controls, job.clock)
