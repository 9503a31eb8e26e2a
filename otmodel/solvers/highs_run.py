"""One run of HiGHS on matrices, with every status checked."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import highspy
import numpy as np

from otmodel.problem.arrays import Floats
from otmodel.problem.errors import InputError, unknown_name
from otmodel.solvers.limits import SolverLimit
from otmodel.solvers.matrices import Matrices
from otmodel.solvers.process import Report
from otmodel.solvers.run import Controls, Findings, Run, SolverError, option_value

_Status = highspy.HighsModelStatus
_STOPPED_IN_ORDER = (
    _Status.kOptimal,
    _Status.kTimeLimit,
    _Status.kInterrupt,
    _Status.kObjectiveTarget,
    _Status.kSolutionLimit,
)
_HEURISTICS = (
    "mip_allow_restart",
    "mip_heuristic_run_feasibility_jump",
    "mip_heuristic_run_rens",
    "mip_heuristic_run_rins",
    "mip_heuristic_run_root_reduced_cost",
)

_MOST_NODES = 2**31 - 1


def checked_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Convert a user's options to their types. Raise InputError for one that HiGHS refuses."""
    if not options:
        return {}
    highs, checked = highspy.Highs(), {}
    highs.setOptionValue("output_flag", False)
    for name, value in options.items():
        status, default = highs.getOptionValue(str(name))
        if status == highspy.HighsStatus.kError:
            known = [word for word in dir(highspy.HighsOptions) if not word.startswith("_")]
            raise unknown_name("HiGHS option", name, known)
        checked[name] = option_value("HiGHS", name, value, type(default))
        if highs.setOptionValue(name, checked[name]) == highspy.HighsStatus.kError:
            raise InputError(f"the HiGHS option {name} cannot be {value!r}")
        highs.setOptionValue("output_flag", False)
    return checked


def minimise(
    matrices: Matrices, values: Floats, controls: Controls, limit: SolverLimit, report: Report
) -> Findings:
    """Solve the model in HiGHS, starting from those `values` that are not NaN."""
    with _own_threads():
        start = _completed_start(matrices, values, controls, limit, report)
        highs = _loaded(matrices, controls, limit.clock.remaining)
        if start is not None:
            columns = np.arange(len(start), dtype=np.int32)
            _require(highs.setSolution(len(start), columns, start), "the start")
        progress = _HighsProgress(matrices, report)
        highs.cbMipImprovingSolution.subscribe(progress.on_solution)
        highs.cbMipInterrupt.subscribe(progress.on_node)
        _run(highs, limit)
    return _findings(highs, matrices, controls, progress.root_bound)


class _HighsProgress:
    """Passes on the solutions and bounds of a running HiGHS."""

    def __init__(self, matrices: Matrices, report: Report) -> None:
        self._stats, self._report = matrices.stats, report
        self._bound = -math.inf
        self.root_bound: float | None = None

    def on_solution(self, event: Any) -> None:
        data = event.data_out
        self._report(Findings(Run(data.objective_function_value), np.array(data.mip_solution)))

    def on_node(self, event: Any) -> None:
        bound, nodes = event.data_out.mip_dual_bound, event.data_out.mip_node_count
        if self._bound < bound < math.inf:
            self._bound = bound
            if nodes == 0:
                self.root_bound = bound
            stats = replace(self._stats, root_bound=self.root_bound, nodes=nodes)
            self._report(Findings(Run(None, bound, stats)))


@contextmanager
def _own_threads() -> Iterator[None]:
    """End HiGHS's threads around a run. If it keeps them, their number is stuck and forks hang."""
    highspy.Highs.resetGlobalScheduler(True)
    try:
        yield
    finally:
        highspy.Highs.resetGlobalScheduler(True)


def _loaded(matrices: Matrices, controls: Controls, seconds: float) -> Any:
    highs = highspy.Highs()
    options = {
        "output_flag": controls.tee or "log_file" in controls.options,
        "log_to_console": controls.tee,
        "time_limit": seconds,
        "mip_max_nodes": _MOST_NODES if controls.node_limit is None else controls.node_limit,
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
        **({} if controls.strong_branching else {"mip_pscost_minreliable": 0}),
        **controls.options,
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
    matrices: Matrices, values: Floats, controls: Controls, limit: SolverLimit, report: Report
) -> Floats | None:
    """Complete a start: hold the given `values`, and solve for those that are NaN."""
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
    plain = replace(controls, target=-math.inf, tee=False, options={})
    highs = _loaded(held, plain, limit.clock.remaining / 2)
    _run(highs, limit)
    if (start := _solution(highs)) is not None:
        report(Findings(Run(highs.getInfo().objective_function_value), start))
    return start


def _run(highs: Any, limit: SolverLimit) -> None:
    """Run HiGHS up to the `limit`. Python handles a pending Ctrl-C whenever HiGHS calls back."""
    for moment in (highs.cbMipInterrupt, highs.cbSimplexInterrupt, highs.cbIpmInterrupt):
        moment.subscribe(lambda event: event.interrupt(limit.is_reached()))
    highs.run()  # A failure shows in the model's status, and then no bound is taken.


def _solution(highs: Any) -> Floats | None:
    if highs.getInfo().primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
        return None
    return np.array(highs.getSolution().col_value)


def _findings(
    highs: Any, matrices: Matrices, controls: Controls, root_bound: float | None
) -> Findings:
    status, info, values = highs.getModelStatus(), highs.getInfo(), _solution(highs)
    objective = None if values is None else info.objective_function_value
    bound, duals = -math.inf, None
    if status == _Status.kInfeasible:
        bound = math.inf
    elif matrices.integer.any():
        if status in _STOPPED_IN_ORDER and info.mip_node_count >= 0:
            bound = info.mip_dual_bound
    elif status == _Status.kOptimal:
        bound = info.objective_function_value
        if controls.relax or controls.options:
            duals = np.array(highs.getSolution().row_dual)
        if controls.options and duals is not None:
            # An interior-point method may leave a duality gap.
            bound = min(bound, matrices.dual_bound(duals, controls.tolerance))
    nodes = max(info.mip_node_count, 0)
    if nodes <= 1 and math.isfinite(bound):
        root_bound = bound
    stats = replace(matrices.stats, root_bound=root_bound, nodes=nodes)
    return Findings(Run(objective, bound, stats), values, duals if controls.relax else None)


def _require(status: Any, what: str) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolverError(f"HiGHS refused {what}")
