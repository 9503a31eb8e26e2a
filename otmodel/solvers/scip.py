"""Any Pyomo model in SCIP, by way of an NL file.

Pyomo's own interface passes no branching priorities, starts from integers only, and is deaf to
the clock.
"""

import math
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.common.tee import capture_output
from pyomo.repn.plugins.nl_writer import NLWriter

from otmodel.problem.errors import InputError
from otmodel.runtime.clock import Clock, OutOfTimeError
from otmodel.solvers import scip_run
from otmodel.solvers.components import (
    Timed,
    load_values,
    objective_of,
    require_moderate_entries,
    special_ordered_sets,
)
from otmodel.solvers.process import Task
from otmodel.solvers.run import Controls, Run

# Past either size SCIP gets a process of its own. Between two looks at its limits it may do work
# that is quadratic in the length of a nonlinear row.
OWN_PROCESS_ABOVE = 500  # columns
OWN_PROCESS_ABOVE_BYTES = 100_000  # of the NL file

# Proof constant. SCIP takes the inverse of a larger entry for 0, and errs even about feasibility.
HUGE_ENTRY = 1e9


def solve(model: pyo.ConcreteModel, controls: Controls, clock: Clock) -> Run:
    """Minimise until the gap is reached or a limit is. See `otmodel.solvers.run`."""
    if controls.options:
        with capture_output(capture_fd=True):  # SCIP prints its own complaint.
            controls = replace(controls, options=scip_run.checked_options(controls.options))
    sets, objective = special_ordered_sets(model), objective_of(model)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        path = Path(folder, "model.nl")
        try:
            require_moderate_entries(Timed(model, clock), "SCIP", HUGE_ENTRY)
            variables = _write(model, path, sets, clock)
        except InfeasibleConstraintException:
            return Run(bound=math.inf)
        except OutOfTimeError:
            return Run()
        if not variables:
            constant = int(objective.sense) * pyo.value(objective)
            return Run(constant, constant)
        task = Task("SCIP", partial(scip_run.minimise, _described(model, path, variables, sets)))
        is_large = (
            len(variables) > OWN_PROCESS_ABOVE or path.stat().st_size > OWN_PROCESS_ABOVE_BYTES
        )
        found = (task.run_apart if is_large else task.run_here)(controls, clock)
    load_values(variables, found.values)
    return found.run


def _write(model: pyo.ConcreteModel, path: Path, sets: list[Any], clock: Clock) -> list[Any]:
    """Write the NL file, and return the Pyomo variable of each column.

    The `sets` stay out of the file, which cannot hold two that overlap. Each member gets a column.
    """
    members = [variable for sos in sets for variable in sos.get_variables()]
    holders = {id(sos.parent_component()): sos.parent_component() for sos in sets}.values()
    try:
        for holder in holders:
            holder.deactivate()
        with path.open("w", newline="") as file:
            written = NLWriter().write(
                Timed(model, clock),
                Timed(file, clock),
                linear_presolve=False,
                scale_model=False,
                export_defined_variables=False,
                export_nonlinear_variables=members,
            )
    finally:
        for sos in sets:
            sos.activate()
    return list(written.variables)


def _described(
    model: pyo.ConcreteModel, path: Path, variables: list[Any], sets: list[Any]
) -> scip_run.ModelFile:
    column = {id(variable): index for index, variable in enumerate(variables)}
    ordered = []
    for sos in sets:
        if sos.level not in (1, 2):
            raise InputError(f"SCIP takes SOS of type 1 or 2, and '{sos.name}' is of {sos.level}")
        members = sorted(sos.get_items(), key=lambda item: pyo.value(item[1]))
        ordered.append((sos.level, [column[id(variable)] for variable, _ in members]))
    priority = model.component("priority")
    has_priorities = isinstance(priority, pyo.Suffix)
    return scip_run.ModelFile(
        path,
        values=np.array([variable.value for variable in variables], dtype=float),
        fixed=[index for index, variable in enumerate(variables) if variable.fixed],
        priorities=[priority.get(variable, 0) for variable in variables] if has_priorities else [],
        ordered_sets=ordered,
    )
