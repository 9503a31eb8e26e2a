"""One run of SCIP on an NL file."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyscipopt

from otmodel.problem.arrays import Floats
from otmodel.problem.errors import InputError, unknown_name
from otmodel.problem.result import ModelStats
from otmodel.solvers.limits import SolverLimit
from otmodel.solvers.process import Report
from otmodel.solvers.run import Controls, Findings, Run, SolverError, option_value

# SCIP's LP solver cannot keep a finer feasibility tolerance.
FINEST_TOLERANCE = 1e-7

_LONGEST_SECONDS = 1e20
_EVENT = pyscipopt.SCIP_EVENTTYPE
_MOMENTS = [_EVENT.PRESOLVEROUND, _EVENT.LPSOLVED, _EVENT.NODESOLVED, _EVENT.BESTSOLFOUND]
_FINISHED = ("optimal", "gaplimit", "infeasible")


@dataclass(frozen=True, eq=False)
class ModelFile:
    """An NL file, and the data on its columns that the format cannot hold.

    `values` is the start, with NaN where there is none; the columns `fixed` keep theirs.
    `ordered_sets` has the type and the columns of each SOS constraint.
    """

    path: Path
    values: Floats
    fixed: list[int]
    priorities: list[int]
    ordered_sets: list[tuple[int, list[int]]]


def checked_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Convert a user's options to their types. Raise InputError for one that SCIP refuses."""
    scip, checked = pyscipopt.Model(), {}
    defaults = scip.getParams()
    for name, value in options.items():
        if name not in defaults:
            raise unknown_name("SCIP option", name, defaults)
        checked[name] = option_value("SCIP", name, value, type(defaults[name]))
        try:
            scip.setParam(name, checked[name])
        except (OverflowError, TypeError, ValueError):
            raise InputError(f"the SCIP option {name} cannot be {value!r}") from None
    return checked


@contextmanager
def _failing_as_solver_error() -> Iterator[None]:
    """Raise SolverError for the bare Exception by which PySCIPOpt reports most failures."""
    try:
        yield
    except Exception as error:
        if type(error) is not Exception:
            raise
        raise SolverError(str(error)) from None


@_failing_as_solver_error()
def minimise(model: ModelFile, controls: Controls, limit: SolverLimit, report: Report) -> Findings:
    start = _completed_start(model, controls, limit, report)
    scip, columns = _read(model, controls)
    if model.priorities:
        # Aggregation would remove the very variables that are to be branched on.
        scip.setParams({"presolving/donotaggr": True, "presolving/donotmultaggr": True})
        for column, priority in zip(columns, model.priorities, strict=False):
            scip.chgVarBranchPriority(column, priority)
    if start is not None:
        solution = scip.createSol()
        for column, value in zip(columns, start, strict=True):
            scip.setSolVal(solution, column, value)
        scip.addSol(solution)
    progress = _ScipProgress(scip, columns[: len(model.values)], controls.relax, report)
    report(Findings(Run(stats=progress.size)))
    scip.attachEventHandlerCallback(progress.on_event, _MOMENTS, name="progress")
    _run(scip, limit, limit.clock.remaining, controls.options)
    return progress.at_end()


class _ScipProgress:
    """Passes on the solutions and bounds of a running SCIP."""

    def __init__(self, scip: Any, columns: list[Any], relax: bool, report: Report) -> None:
        self._scip, self._columns, self._relax, self._report = scip, columns, relax, report
        self._sign, self._bound = _sign(scip), -math.inf
        rows = scip.getConss()
        entries = sum(scip.getConsNVars(row) for row in rows if row.isLinear())
        integers = scip.getNBinVars() + scip.getNIntVars()
        self.size = ModelStats(scip.getNVars(), integers, len(rows), entries)

    def on_event(self, _: Any, event: Any) -> None:
        if event.getType() == _EVENT.BESTSOLFOUND:
            self._report(_best_solution(self._scip, self._columns))
        elif self._scip.getStage() == pyscipopt.SCIP_STAGE.SOLVING and not self._relax:
            bound = self._number(self._scip.getDualbound())
            if self._bound < bound < math.inf:
                self._bound = bound
                self._report(Findings(Run(None, bound, self._stats(bound))))

    def at_end(self) -> Findings:
        scip = self._scip
        found = _best_solution(scip, self._columns) if scip.getNSols() else Findings()
        is_cut_short = self._relax and scip.getStatus() not in _FINISHED
        is_unclear = scip.getStatus() in ("inforunbd", "unbounded")
        if scip.getStage() < pyscipopt.SCIP_STAGE.SOLVING or is_cut_short or is_unclear:
            return replace(found, run=replace(found.run, stats=self.size))
        bound = self._number(scip.getDualbound())
        return replace(found, run=Run(found.run.objective, bound, self._stats(bound)))

    def _stats(self, bound: float) -> ModelStats:
        root = min(self._number(self._scip.getDualboundRoot()), bound)
        nodes = self._scip.getNTotalNodes()
        return replace(self.size, root_bound=root if math.isfinite(root) else None, nodes=nodes)

    def _number(self, value: float) -> float:
        is_infinite = self._scip.isInfinity(abs(value))
        return self._sign * (math.copysign(math.inf, value) if is_infinite else value)


def _read(model: ModelFile, controls: Controls) -> tuple[Any, list[Any]]:
    """Load the model. Its columns are the file's, and then any that SCIP adds for the objective."""
    scip = pyscipopt.Model()
    scip.hideOutput(not controls.tee)
    scip.readProblem(str(model.path))
    scip.setParams(
        {
            "misc/catchctrlc": False,
            "nlpi/ipopt/optfile": str(Path(__file__).with_name("ipopt.opt")),
            "limits/gap": controls.gap,
            "limits/totalnodes": -1 if controls.node_limit is None else controls.node_limit,
            "numerics/feastol": max(controls.tolerance, FINEST_TOLERANCE),
            "randomization/randomseedshift": controls.seed % 2**31,
        }
    )
    if not controls.tee:
        scip.setParam("display/verblevel", 0)
    if controls.target > -math.inf:
        scip.setParam("limits/primal", _sign(scip) * controls.target)
    if not controls.presolve:
        scip.setPresolve(pyscipopt.SCIP_PARAMSETTING.OFF)
    columns = sorted(scip.getVars(), key=lambda column: column.getIndex())
    if controls.relax:
        scip.relax()
    for index in model.fixed:
        scip.addCons(columns[index] == float(model.values[index]))
    for level, members in model.ordered_sets:
        add = scip.addConsSOS1 if level == 1 else scip.addConsSOS2
        add([columns[index] for index in members], list(range(len(members))))
    return scip, columns


def _completed_start(
    model: ModelFile, controls: Controls, limit: SolverLimit, report: Report
) -> list[float] | None:
    """Complete a start: hold the columns that have a value, and solve for the others."""
    if np.isnan(model.values).all():
        return None
    scip, columns = _read(model, Controls(controls.gap, relax=controls.relax))
    for column, value in zip(columns, model.values.tolist(), strict=False):
        if not math.isnan(value):
            scip.fixVar(column, value)
    _run(scip, limit, limit.clock.remaining / 2, {})
    if not scip.getNSols():
        return None
    report(_best_solution(scip, columns[: len(model.values)]))
    return [scip.getVal(column) for column in columns]


def _run(scip: Any, limit: SolverLimit, seconds: float, options: Mapping[str, Any]) -> None:
    def stop_at_limit(*_: object) -> None:
        if limit.is_reached() and scip.getStage() != pyscipopt.SCIP_STAGE.INITSOLVE:
            scip.interruptSolve()

    scip.attachEventHandlerCallback(stop_at_limit, _MOMENTS, name="limit")
    scip.setParams({"limits/time": min(seconds, _LONGEST_SECONDS), **options})
    scip.optimizeNogil()  # Its process has a thread that waits for the parent's death.


def _best_solution(scip: Any, columns: list[Any]) -> Findings:
    best = scip.getBestSol()
    values = np.array([scip.getSolVal(best, column) for column in columns])
    return Findings(Run(_sign(scip) * scip.getSolObjVal(best)), values)


def _sign(scip: Any) -> int:
    return 1 if scip.getObjectiveSense() == "minimize" else -1
