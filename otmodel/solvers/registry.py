"""Solvers by name. Each loads when it is asked for."""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any

from otmodel.problem.errors import InputError
from otmodel.runtime.clock import Clock
from otmodel.solvers.run import Controls, Run

Solver = Callable[[Any, Controls, Clock], Run]

_INSTALL = {
    "cbc": "conda install -c conda-forge coin-or-cbc",
    "cplex": "pip install cplex",
    "glpk": "conda install -c conda-forge glpk",
    "gurobi": "pip install gurobipy",
    "ipopt": "conda install -c conda-forge ipopt",
    "scip": 'pip install "otmodel[scip]"',
    "xpress": "pip install xpress",
}
_LINEAR_ONLY = ("appsi_highs", "cbc", "cplex", "glpk")


def find_solver(name: str, *, linear: bool = True) -> Solver:
    """The function that runs a model in `name`. A nonlinear model goes to SCIP, not HiGHS."""
    if name == "highs" and linear:
        from otmodel.solvers import highs

        return highs.solve
    if name in ("highs", "scip"):
        if find_spec("pyscipopt") is None:
            why = "a nonlinear model needs SCIP, which" if name == "highs" else "SCIP"
            raise InputError(f"{why} is not installed: {_INSTALL['scip']}")
        from otmodel.solvers import scip

        return scip.solve
    if not linear and name in _LINEAR_ONLY:
        raise InputError(f"{name} takes no nonlinear model: use --solver scip")
    from otmodel.solvers import others

    if not others.is_available(name):
        hint = _INSTALL.get(name, f"try highs, {', '.join(_INSTALL)}")
        raise InputError(f"Pyomo cannot find the solver '{name}': {hint}")
    return partial(others.solve, name)
