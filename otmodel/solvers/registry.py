"""Solvers by name. Each loads when it is asked for."""

from functools import partial

from otmodel.problem.errors import InputError
from otmodel.problem.extras import pip_install, require_extra
from otmodel.solvers.guard import Solver, guarded

_LINEAR_ONLY = ("appsi_highs", "cbc", "cplex", "glpk")
_INSTALL = {
    "cbc": "conda install -c conda-forge coin-or-cbc",
    "cplex": pip_install("cplex"),
    "glpk": "conda install -c conda-forge glpk",
    "gurobi": pip_install("gurobipy"),
    "ipopt": "conda install -c conda-forge ipopt",
    "xpress": pip_install("xpress"),
}


def find_solver(name: str, *, linear: bool = True) -> Solver:
    """Find the function that runs a model in `name`. A nonlinear one goes to SCIP, not HiGHS."""
    if name == "highs" and linear:
        from otmodel.solvers import highs

        return partial(guarded, name, highs.solve)
    if name in ("highs", "scip"):
        require_extra("scip", "a nonlinear model" if name == "highs" else "--solver scip")
        from otmodel.solvers import scip

        return partial(guarded, "scip", scip.solve)
    if not linear and name in _LINEAR_ONLY:
        raise InputError(f"{name} takes no nonlinear model: use --solver scip")
    from otmodel.solvers import others

    # The CPLEX on PyPI has no executable.
    for interface in (name, "cplex_direct") if name == "cplex" else (name,):
        if others.is_available(interface):
            return partial(guarded, interface, partial(others.solve, interface))
    hint = _INSTALL.get(name, f"try highs, scip, {', '.join(_INSTALL)}")
    raise InputError(f"Pyomo cannot find the solver '{name}': {hint}")
