"""Any Pyomo model in SCIP, by way of an NL file.

Pyomo's own interface passes no branching priorities, starts from integers only, and is deaf to
the clock.
"""

import math
import tempfile
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
import pyscipopt
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.repn.plugins.nl_writer import NLWriter

from otmodel.problem.result import ModelStats
from otmodel.runtime.clock import Clock
from otmodel.solvers.run import Controls, Run

# SCIP's LP solver cannot keep a finer one.
FINEST_TOLERANCE = 1e-7

_EVENT = pyscipopt.SCIP_EVENTTYPE
_MOMENTS = [_EVENT.PRESOLVEROUND, _EVENT.LPSOLVED, _EVENT.NODESOLVED]


def solve(model: pyo.ConcreteModel, controls: Controls, clock: Clock) -> Run:
    """Minimise until the gap is reached or the clock expires. See `otmodel.solvers.run`."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.nl")
        try:
            variables = _write(model, path)
        except InfeasibleConstraintException:
            return Run(bound=math.inf)
        if not variables:
            power = pyo.value(next(model.component_data_objects(pyo.Objective, active=True)))
            return Run(power, power)
        start = _completed_start(path, variables, controls, clock)
        scip, columns = _read(path, controls)
    priorities = model.component("priority")
    if isinstance(priorities, pyo.Suffix):
        _branch_first(scip, columns, [priorities.get(variable, 0) for variable in variables])
    if start is not None:
        solution = scip.createSol()
        for column, value in zip(columns, start, strict=True):
            scip.setSolVal(solution, column, value)
        scip.addSol(solution)
    size = _size(scip)
    _run(scip, controls, clock)
    return _answer(scip, variables, columns, size)


def _write(model: pyo.ConcreteModel, path: Path) -> list[Any]:
    """The Pyomo variable of each column."""
    with path.open("w", newline="") as file:
        written = NLWriter().write(
            model, file, linear_presolve=False, scale_model=False, export_defined_variables=False
        )
    return list(written.variables)


def _read(path: Path, controls: Controls) -> tuple[Any, list[Any]]:
    """SCIP's model, and its columns: the file's, then any that SCIP adds for the objective."""
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(str(path))
    scip.setParams(
        {
            "display/verblevel": 0,
            "misc/catchctrlc": False,
            "nlpi/ipopt/optfile": str(Path(__file__).with_name("ipopt.opt")),
            "limits/gap": controls.gap,
            "numerics/feastol": max(controls.tolerance, FINEST_TOLERANCE),
            "randomization/randomseedshift": controls.seed % 2**31,
        }
    )
    if controls.target > -math.inf:
        scip.setParam("limits/primal", controls.target)
    if not controls.presolve:
        scip.setPresolve(pyscipopt.SCIP_PARAMSETTING.OFF)
    columns = sorted(scip.getVars(), key=lambda column: column.getIndex())
    if controls.relax:
        scip.relax()
    return scip, columns


def _branch_first(scip: Any, columns: list[Any], priorities: list[int]) -> None:
    """Aggregation would remove the very variables that are to be branched on."""
    scip.setParams({"presolving/donotaggr": True, "presolving/donotmultaggr": True})
    for column, priority in zip(columns, priorities, strict=False):
        scip.chgVarBranchPriority(column, priority)


def _completed_start(
    path: Path, variables: list[Any], controls: Controls, clock: Clock
) -> list[float] | None:
    """The variables' values, with the best values for those that have none."""
    if all(variable.value is None for variable in variables):
        return None
    scip, columns = _read(path, Controls(controls.gap, relax=controls.relax))
    for variable, column in zip(variables, columns, strict=False):
        if variable.value is not None:
            scip.fixVar(column, variable.value)
    _run(scip, Controls(), clock.part(clock.remaining / 2))
    return [scip.getVal(column) for column in columns] if scip.getNSols() else None


def _run(scip: Any, controls: Controls, clock: Clock) -> None:
    def watch(*_: object) -> None:
        if clock.expired:
            scip.interruptSolve()
        elif controls.on_bound is not None and scip.getStage() == pyscipopt.SCIP_STAGE.SOLVING:
            controls.on_bound(_number(scip, scip.getDualbound()))

    scip.attachEventHandlerCallback(watch, _MOMENTS)
    scip.setParam("limits/time", min(clock.remaining, 1e20))
    scip.optimize()


def _size(scip: Any) -> tuple[int, int, int, int]:
    rows = scip.getConss()
    entries = sum(scip.getConsNVars(row) for row in rows if row.isLinear())
    return scip.getNVars(), scip.getNBinVars() + scip.getNIntVars(), len(rows), entries


def _answer(
    scip: Any, variables: list[Any], columns: list[Any], size: tuple[int, int, int, int]
) -> Run:
    objective = None
    if scip.getNSols():
        objective = scip.getObjVal()
        for variable, column in zip(variables, columns, strict=False):
            variable.set_value(scip.getVal(column), skip_validation=True)
    if scip.getStage() < pyscipopt.SCIP_STAGE.SOLVING:
        return Run(objective, stats=ModelStats(*size))
    bound, nodes = _number(scip, scip.getDualbound()), scip.getNTotalNodes()
    root = min(_number(scip, scip.getDualboundRoot()), bound)
    return Run(objective, bound, ModelStats(*size, root if math.isfinite(root) else None, nodes))


def _number(scip: Any, value: float) -> float:
    return math.copysign(math.inf, value) if scip.isInfinity(abs(value)) else value
