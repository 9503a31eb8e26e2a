"""Solvers by name. Each loads when it is asked for."""

import sys
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any

from otmodel.problem.errors import InputError
from otmodel.runtime.clock import Clock
from otmodel.solvers.run import Controls, Run

Solver = Callable[[Any, Controls, Clock], Run]

_PIP = f"{sys.executable} -m pip install"
_INSTALL = {
    "cbc": "conda install -c conda-forge coin-or-cbc",
    "cplex": f"{_PIP} cplex",
    "glpk": "conda install -c conda-forge glpk",
    "gurobi": f"{_PIP} gurobipy",
    "ipopt": "conda install -c conda-forge ipopt",
    "scip": f"{_PIP} pyscipopt",
    "xpress": f"{_PIP} xpress",
}
_LINEAR_ONLY = ("appsi_highs", "cbc", "cplex", "glpk")


def find_solver(name: str, *, linear: bool = True) -> Solver:
    """The function that runs a model in `name`. A nonlinear model goes to SCIP, not HiGHS."""
    if name == "highs" and linear:
        from otmodel.solvers import highs

        return highs.solve
    if name in ("highs", "scip"):
        require_scip("a nonlinear model" if name == "highs" else "--solver scip")
        from otmodel.solvers import scip

        return scip.solve
    if not linear and name in _LINEAR_ONLY:
        raise InputError(f"{name} takes no nonlinear model: use --solver scip")
    from otmodel.solvers import others

    # The CPLEX on PyPI has no executable.
    for interface in (name, "cplex_direct") if name == "cplex" else (name,):
        if others.is_available(interface):
            return partial(others.solve, interface)
    hint = _INSTALL.get(name, f"try highs, {', '.join(_INSTALL)}")
    raise InputError(f"Pyomo cannot find the solver '{name}': {hint}")


def require_scip(purpose: str) -> None:
    if find_spec("pyscipopt") is None:
        raise InputError(f"{purpose} needs SCIP, which is not installed: {_INSTALL['scip']}")
