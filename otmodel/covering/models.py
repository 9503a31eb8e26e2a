"""The two covering models, in HiGHS. Each looks only for solutions that pass a cutoff."""

from functools import partial

import numpy as np
from scipy import sparse

from otmodel.covering.sets import Sets
from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.runtime.job import Job
from otmodel.solvers import highs_run
from otmodel.solvers.matrices import Matrices
from otmodel.solvers.process import Task
from otmodel.solvers.run import OBJECTIVE_SIZE, Controls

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
    chosen, bound = _minimise(job, model, -scale * cutoff)
    return chosen, -bound / scale


def fewest_sets(job: Job, sets: Sets, count: int, nodes: int | None) -> tuple[Ints | None, bool]:
    """Look for `count` sets that cover all. Return any, and whether there are proved to be none."""
    size, points = sets.matrix.shape
    ones, rows = np.ones(size), sparse.csc_array(sets.matrix.T, dtype=float)
    model = Matrices(
        0.0, ones, 0 * ones, ones, ones > 0, rows, np.ones(points), np.full(points, np.inf)
    )
    chosen, bound = _minimise(job, model, count + 0.01, nodes, is_any_enough=True)
    return (chosen if chosen is not None and len(chosen) <= count else None), bound > count


def _minimise(
    job: Job, model: Matrices, cutoff: float, nodes: int | None = None, is_any_enough: bool = False
) -> tuple[Ints | None, float]:
    """Return the sets of the best solution, and a bound that is no higher than the `cutoff`."""
    margin = TOLERANCE * (len(model.cost) + np.abs(model.cost).sum())
    controls = Controls(
        gap=TOLERANCE,
        seed=job.options.seed,
        presolve=False,
        heuristics=False,
        target=cutoff if is_any_enough or job.target is not None else -np.inf,
        options={"objective_bound": float(cutoff + margin)},
        node_limit=nodes,
    )
    task = Task("HiGHS", partial(highs_run.minimise, model, np.full(len(model.cost), np.nan)))
    run = task.run_apart if model.rows.nnz > OWN_PROCESS_ABOVE else task.run_here
    found = run(controls, job.clock)
    chosen = None if found.values is None else np.flatnonzero(found.values[model.integer] > 0.5)
    return chosen, min(found.run.bound - margin, cutoff)
