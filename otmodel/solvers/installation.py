"""How to install each solver."""

import sys
from importlib.util import find_spec

from otmodel.problem.errors import InputError

_PIP = f"{sys.executable} -m pip install"
INSTALL = {
    "cbc": "conda install -c conda-forge coin-or-cbc",
    "cplex": f"{_PIP} cplex",
    "glpk": "conda install -c conda-forge glpk",
    "gurobi": f"{_PIP} gurobipy",
    "ipopt": "conda install -c conda-forge ipopt",
    "scip": f"{_PIP} pyscipopt",
    "xpress": f"{_PIP} xpress",
}


def require_scip(purpose: str) -> None:
    if find_spec("pyscipopt") is None:
        raise InputError(f"{purpose} needs SCIP, which is not installed: {INSTALL['scip']}")
