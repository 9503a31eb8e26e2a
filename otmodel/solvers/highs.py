"""Any linear Pyomo model in HiGHS.

The matrices go to highspy directly. Pyomo's own interfaces are slower, lose the incumbent at
Ctrl-C, and report a model that HiGHS refused as solved.
"""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat

from otmodel.problem.extras import require_extra
from otmodel.runtime.clock import Clock, OutOfTimeError
from otmodel.solvers import highs_run
from otmodel.solvers.components import (
    Timed,
    duals_by_constraint,
    load_values,
    special_ordered_sets,
)
from otmodel.solvers.matrices import Matrices
from otmodel.solvers.process import Task
from otmodel.solvers.run import Controls, Findings, Run

# Past either size, HiGHS can overrun its time limit by more than a new process takes to start.
OWN_PROCESS_ABOVE = 50_000  # columns, or rows
OWN_PROCESS_ABOVE_ENTRIES = 500_000
# A model with integers gets this share of both sizes: HiGHS takes no interrupt in a node's LP.
MIP_SHARE = 0.1


def solve(model: pyo.ConcreteModel, controls: Controls, clock: Clock) -> Run:
    """Minimise until the gap is reached or a limit is. See `otmodel.solvers.run`."""
    if special_ordered_sets(model):
        require_extra("scip", "a model with SOS constraints")
        from otmodel.solvers import scip

        return scip.solve(model, controls, clock)
    controls = replace(controls, options=highs_run.checked_options(controls.options))
    try:
        form = LinearStandardFormCompiler().write(
            Timed(model, clock), format=StandardFormFormat.MIXED_STANDARD_FORM
        )
    except InfeasibleConstraintException:
        return Run(bound=math.inf)
    except OutOfTimeError:
        return Run()
    matrices = _matrices(form, controls.relax).without_tiny_entries()
    if form.columns:
        start = np.array([v.value for v in form.columns], dtype=float)
        task = Task("HiGHS", partial(highs_run.minimise, matrices, start))
        found = (task.run_apart if _is_large(matrices) else task.run_here)(controls, clock)
    elif (matrices.row_lower > 0).any() or (matrices.row_upper < 0).any():
        return Run(bound=math.inf)
    else:
        run = Run(matrices.offset, matrices.offset, matrices.stats)
        found = Findings(run, duals=np.zeros(len(form.rows)) if controls.relax else None)
    load_values(form.columns, found.values)
    duals = duals_by_constraint(model, [row.constraint for row in form.rows], found.duals)
    return replace(found.run, stats=found.run.stats or matrices.stats, duals=duals)


def _is_large(matrices: Matrices) -> bool:
    rows, share = matrices.rows, MIP_SHARE if matrices.integer.any() else 1.0
    is_wide = max(rows.shape) > share * OWN_PROCESS_ABOVE
    return bool(is_wide or rows.nnz > share * OWN_PROCESS_ABOVE_ENTRIES)


def _matrices(form: Any, relax: bool) -> Matrices:
    """Convert Pyomo's standard form, in which fixed and unused variables have no column."""
    lower, upper, integer = _column_data(form.columns).T.copy()
    side = np.array([row.bound_type for row in form.rows], dtype=int)
    rhs = np.array(form.rhs, dtype=float)
    return Matrices(
        offset=float(np.sum(form.c_offset)),
        cost=form.c.toarray().sum(axis=0).astype(float),
        lower=np.where(np.isnan(lower), -np.inf, lower),
        upper=np.where(np.isnan(upper), np.inf, upper),
        integer=integer.astype(np.bool_) & (not relax),
        rows=form.A.tocsc(),
        row_lower=np.where(side > 0, -np.inf, rhs),
        row_upper=np.where(side < 0, np.inf, rhs),
    )


def _column_data(variables: list[Any]) -> Any:
    """List (lower, upper, is integer) by variable. Neighbours declared alike share one look-up."""
    data, starts = [], []
    domain = lower = upper = None
    for column, v in enumerate(variables):
        if v._domain is not domain or v._lb is not lower or v._ub is not upper:
            domain, lower, upper = v._domain, v._lb, v._ub
            data.append((*v.bounds, v.is_integer()))
            starts.append(column)
    counts = np.diff([*starts, len(variables)])
    return np.array(data, dtype=float).reshape(-1, 3).repeat(counts, axis=0)
