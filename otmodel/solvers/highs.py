"""Any linear Pyomo model in HiGHS.

The matrices go to highspy directly. Pyomo's own interfaces are slower, lose the incumbent at
Ctrl-C, and report a model that HiGHS refused as solved.
"""

import math
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import InfeasibleConstraintException

from otmodel.runtime.clock import Clock
from otmodel.solvers import highs_process, highs_run
from otmodel.solvers.matrices import Matrices
from otmodel.solvers.run import Controls, Run

# Columns. Past this, HiGHS can overrun its time limit by more than a new process takes to start.
OWN_PROCESS_ABOVE = 50_000


def solve(model: pyo.ConcreteModel, controls: Controls, clock: Clock) -> Run:
    """Minimise until the gap is reached or the clock expires. See `otmodel.solvers.run`."""
    try:
        matrices = Matrices.of(model).without_tiny_entries()
    except InfeasibleConstraintException:
        return Run(bound=math.inf)
    if not matrices.variables:
        return Run(matrices.offset, matrices.offset, matrices.stats)
    if controls.relax:
        matrices = replace(matrices, integer=np.zeros_like(matrices.integer))
    is_large = len(matrices.variables) > OWN_PROCESS_ABOVE
    minimise = highs_process.minimise if is_large else highs_run.minimise
    values, run = minimise(matrices, matrices.values(), controls, clock)
    if values is not None:
        matrices.load(values)
    return run
