"""The options under which a solver's bound and its verdict of infeasibility are proofs.

An option is safe if it only says when to stop, what to print, or in which order to search. A
cutoff, a tolerance, an assumption or a relaxation changes what the solver proves, and so may any
option that is not listed here. Under those, only the solver's solution is used.
"""

import os
import warnings
from collections.abc import Iterator, Mapping
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from otmodel.problem.errors import InputWarning

# Each entry is a pattern in lower case, for a name or for name=value. Presolve may only be turned
# off: HiGHS's has cut off optima, at gaps and in models for which otmodel does without it.
_HIGHS = (
    *("mip_rel_gap", "mip_abs_gap", "objective_target", "time_limit"),
    *("mip_max_nodes", "mip_max_leaves", "mip_max_stall_nodes", "mip_max_improving_sols"),
    *("output_flag", "log_*", "mip_min_logging_interval", "threads", "parallel", "random_seed"),
    *("mip_heuristic_*", "mip_pscost_minreliable", "mip_detect_symmetry"),
    *("presolve=off", "solver=simplex", "solver=ipm"),
)
_SCIP = (
    *("limits/gap", "limits/absgap", "limits/time", "limits/memory"),
    *("limits/nodes", "limits/totalnodes", "limits/stallnodes", "limits/solutions"),
    *("display/*", "randomization/*", "timing/clocktype", "lp/threads"),
    *("heuristics/*/freq", "branching/*/priority", "nodeselection/*/stdpriority"),
    *("separating/maxrounds", "separating/maxroundsroot", "presolving/maxrounds=0"),
)
_GUROBI = (
    *("timelimit", "nodelimit", "solutionlimit", "threads", "seed", "outputflag", "logfile"),
    *("logtoconsole", "mipgap", "mipgapabs", "mipfocus", "heuristics", "cuts", "presolve=0"),
)

# Proof constant. A gap is safe only in an interface that passes on the solver's own bound. CBC has
# no limits here, since it says "infeasible" when its time runs out in preprocessing.
SAFE_OPTIONS = {
    "highs": (*_HIGHS, *_SCIP),  # Nonlinear models go to SCIP, and each refuses the other's names.
    "scip": _SCIP,
    "appsi_highs": _HIGHS,
    "cbc": ("threads", "randomseed", "randomcbcseed"),
    "glpk": ("tmlim", "seed"),
    "gurobi": _GUROBI,
    "cplex": ("timelimit", "threads", "randomseed", "emphasis_mip"),
    "xpress": ("timelimit", "maxnode", "threads", "randomseed", "miprelstop", "mipabsstop"),
}

# What solvers read unasked: files in the working folder, and variables of the environment.
_FILES = {
    "couenne": ("couenne.opt",),
    "cplex": ("cplex.par",),
    "gurobi": ("gurobi.env",),
}
_VARIABLES = {"cplex": ("ILOG_CPLEX_PARAMETER_FILE",)}


def doubted_options(solver: str, options: Mapping[str, Any]) -> list[str]:
    """Name what keeps the claims of `solver` from counting, in `options` or in its surroundings."""
    given = [name for name, value in options.items() if not _is_safe(solver, name, value)]
    return [*given, *_doubted_surroundings(solver)]


def warn_of_doubted(options: list[str]) -> None:
    if options:
        warnings.warn(
            "the solver's bounds and its 'infeasible' are not used, only its solutions: "
            f"they are not known to hold under {', '.join(options)}",
            InputWarning,
            stacklevel=1,
        )


def _is_safe(solver: str, name: str, value: object) -> bool:
    patterns = SAFE_OPTIONS.get(solver.removesuffix("_direct"), ())
    texts = name.lower(), f"{name}={value}".lower()
    return any(fnmatchcase(texts["=" in pattern], pattern) for pattern in patterns)


def _doubted_surroundings(solver: str) -> Iterator[str]:
    """Name each doubtful setting that the solver would find for itself."""
    maker = solver.removeprefix("appsi_").partition("_")[0]
    for file in filter(Path.is_file, map(Path, _FILES.get(maker, ()))):
        try:
            lines = file.read_text(errors="replace").splitlines()
        except OSError:
            continue  # The solver cannot read it either.
        for name, *value in filter(None, (line.partition("#")[0].split() for line in lines)):
            if not _is_safe(solver, name, " ".join(value)):
                yield f"{name} in {file}"
    # Executables that read NL files take their options from NAME_options.
    of_ampl = () if solver in SAFE_OPTIONS else (f"{solver}_options",)
    for variable in filter(os.environ.get, (*of_ampl, *_VARIABLES.get(maker, ()))):
        yield f"the environment's {variable}"
