"""One run of HiGHS on matrices, with every status checked."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import highspy
import numpy as np

from otmodel.problem.arrays import Floats
from otmodel.runtime.clock import Clock
from otmodel.solvers.matrices import Matrices
from otmodel.solvers.run import Controls, Run, SolverError

_Status = highspy.HighsModelStatus
_STOPPED_IN_ORDER = (
    _Status.kOptimal,
    _Status.kTimeLimit,
    _Status.kInterrupt,
    _Status.kObjectiveTarget,
)
_HEURISTICS = (
    "mip_allow_restart",
    "mip_heuristic_run_feasibility_jump",
    "mip_heuristic_run_rens",
    "mip_heuristic_run_rins",
    "mip_heuristic_run_root_reduced_cost",
)


# A solution, if there is one, and what is known.
Answer = tuple[Floats | None, Run]


def minimise(
    matrices: Matrices,
    values: Floats,
    controls: Controls,
    clock: Clock,
    on_solution: Callable[[Floats, float], None] | None = None,
) -> Answer:
    """Start from the `values` that are not NaN. `on_solution` hears of each better solution."""
    with _own_threads():
        start = _completed_start(matrices, values, controls, clock)
        highs = _loaded(matrices, controls)
        if start is not None:
            columns = np.arange(len(start), dtype=np.int32)
            _require(highs.setSolution(len(start), columns, start), "the start")
        if on_solution is not None:
            highs.cbMipImprovingSolution.subscribe(
                lambda event: on_solution(
                    np.array(event.data_out.mip_solution), event.data_out.objective_function_value
                )
            )
        watch = _Watch(controls, clock)
        _run(highs, watch)
    return _answer(highs, matrices, watch)


class _Watch:
    """Hears from a running HiGHS. Python handles a pending Ctrl-C whenever it is called."""

    def __init__(self, controls: Controls, clock: Clock) -> None:
        self.controls, self.clock = controls, clock
        self.bound = -math.inf
        self.root_bound: float | None = None

    def on_iteration(self, event: Any) -> None:
        event.interrupt(self.clock.expired)

    def on_node(self, event: Any) -> None:
        bound = event.data_out.mip_dual_bound
        if self.bound < bound < math.inf:
            self.bound = bound
            if event.data_out.mip_node_count == 0:
                self.root_bound = bound
            if self.controls.on_bound is not None:
                self.controls.on_bound(bound)
        event.interrupt(self.clock.expired)


@contextmanager
def _own_threads() -> Iterator[None]:
    """HiGHS keeps its threads between runs; then their number is stuck, and a fork hangs."""
    highspy.Highs.resetThreadScheduler(True)
    try:
        yield
    finally:
        highspy.Highs.resetThreadScheduler(True)


def _loaded(matrices: Matrices, controls: Controls) -> Any:
    highs = highspy.Highs()
    options = {
        "output_flag": False,
        "threads": controls.threads,
        "random_seed": controls.seed % 2**31,
        "presolve": "choose" if controls.presolve else "off",
        "mip_rel_gap": controls.gap,
        "objective_target": controls.target,
        "mip_abs_gap": 0.0,
        "mip_feasibility_tolerance": controls.tolerance,
        "primal_feasibility_tolerance": controls.tolerance,
        "dual_feasibility_tolerance": controls.tolerance,
        **dict.fromkeys(_HEURISTICS, controls.heuristics),
    }
    for name, value in options.items():
        _require(highs.setOptionValue(name, value), f"the option {name}")
    rows = matrices.rows
    if not (np.isfinite(rows.data).all() and np.isfinite(matrices.cost).all()):
        raise SolverError("the model has a coefficient that is not finite")
    status = highs.passModel(
        len(matrices.cost),
        len(matrices.row_lower),
        rows.nnz,
        highspy.MatrixFormat.kColwise,
        highspy.ObjSense.kMinimize,
        matrices.offset,
        matrices.cost,
        matrices.lower,
        matrices.upper,
        matrices.row_lower,
        matrices.row_upper,
        rows.indptr.astype(np.int32),
        rows.indices.astype(np.int32),
        rows.data.astype(float),
        matrices.integer.astype(np.int32),
    )
    _require(status, "the model: it takes no coefficient of 1e15 or more")
    return highs


def _completed_start(
    matrices: Matrices, values: Floats, controls: Controls, clock: Clock
) -> Floats | None:
    """The `values`, with the best values in place of NaN."""
    given = ~np.isnan(values)
    if not (given.any() and matrices.integer.any()):
        return None
    values = values.clip(matrices.lower, matrices.upper)
    if given.all():
        return values
    held = replace(
        matrices,
        lower=np.where(given, values, matrices.lower),
        upper=np.where(given, values, matrices.upper),
    )
    highs = _loaded(held, replace(controls, target=-math.inf))
    _run(highs, _Watch(Controls(), clock.part(clock.remaining / 2)))
    return _solution(highs)


def _run(highs: Any, watch: _Watch) -> None:
    _require(highs.setOptionValue("time_limit", watch.clock.remaining), "the time limit")
    highs.cbMipInterrupt.subscribe(watch.on_node)
    highs.cbSimplexInterrupt.subscribe(watch.on_iteration)
    highs.cbIpmInterrupt.subscribe(watch.on_iteration)
    highs.run()  # A failure shows in the model's status, and then no bound is taken.


def _solution(highs: Any) -> Floats | None:
    if highs.getInfo().primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
        return None
    return np.array(highs.getSolution().col_value)


def _answer(highs: Any, matrices: Matrices, watch: _Watch) -> Answer:
    status, info, values = highs.getModelStatus(), highs.getInfo(), _solution(highs)
    objective = None if values is None else info.objective_function_value
    if status == _Status.kInfeasible:
        bound = math.inf
    elif matrices.integer.any():
        bound = info.mip_dual_bound if status in _STOPPED_IN_ORDER else -math.inf
    else:
        bound = info.objective_function_value if status == _Status.kOptimal else -math.inf
    nodes = max(info.mip_node_count, 0)
    root_bound = bound if nodes <= 1 and math.isfinite(bound) else watch.root_bound
    stats = replace(matrices.stats, root_bound=root_bound, nodes=nodes)
    return values, Run(objective, bound, stats)


def _require(status: Any, what: str) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolverError(f"HiGHS refused {what}")
