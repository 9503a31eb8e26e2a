"""Formulations by name, and the choice of one. Importing this loads no Pyomo."""

from importlib import import_module
from typing import Any, get_args

from otmodel.formulations.protocol import Formulation, Kind, Points, counts_costs
from otmodel.problem.cells import CellProblem
from otmodel.problem.errors import InputError, unknown_name
from otmodel.problem.load_cost import LOAD_COSTS, PIECEWISE
from otmodel.runtime import plugins

FORMULATIONS = {
    "priced": "Chords of the load cost, on what prices leave open. The default of --method milp",
    "levels": "A binary per UAV and load. Exact for whole points of equal or integer weight",
    "disaggregated": "A share per point, UAV and load. Like levels, with the tightest LP",
    "product": "Tangents of the load cost, times each binary. Whole points of any weight",
    "piecewise": "McCormick envelopes over intervals of load and loss. Split or whole points",
    "transport": "Optimal transport at given --loads, equal by default. Proves no bound",
    "minlp": "The true objective, for SCIP",
}

_POINTS: dict[Points, str] = {
    "ladder": "whole points of equal or integer weight",
    "whole": "whole points of any weight",
    "split": "split points",
}


def find_formulation(choice: Any) -> Formulation:
    """Find the formulation that `choice` is, or names as one of ours or as `module:name`."""
    found = choice
    if isinstance(choice, str) and ":" in choice:
        found = plugins.load(choice)
    elif isinstance(choice, str):
        if choice not in FORMULATIONS:
            raise unknown_name("formulation", choice, FORMULATIONS)
        found = getattr(import_module(f"otmodel.formulations.{choice}"), choice.capitalize())
    if isinstance(found, type) and hasattr(found, "build"):
        found = found()
    if not isinstance(found, Formulation) or found.kind not in get_args(Kind):
        raise InputError(
            f"{choice!r} is not a formulation: subclass otmodel.Formulation, with a name, "
            f"a build method, and a kind out of {', '.join(get_args(Kind))}"
        )
    return found


def choose_formulation(choice: Any, problem: CellProblem) -> Formulation:
    """Find the formulation `choice`, and refuse it unless it takes the problem.

    If `choice` is None, take the best of ours. The result counts all of the problem's costs.
    """
    formulation = find_formulation(_default(problem) if choice is None else choice)
    points = _points(problem)
    if points not in points_taken(formulation):
        raise InputError(
            f"the formulation {formulation.name} does not take {_POINTS[points]}: "
            f"try {_default(problem)}"
        )
    if problem.cost.name not in load_costs_taken(formulation):
        raise InputError(
            f"the formulation {formulation.name} does not take the load cost {problem.cost.name}"
        )
    return with_costs_counted(formulation, problem)


def with_costs_counted(formulation: Formulation, problem: CellProblem) -> Formulation:
    """Add the problem's other costs to a formulation that states the power alone."""
    if counts_costs(formulation) or not problem.has_costs:
        return formulation
    from otmodel.formulations.costs import Costed

    return Costed(formulation, problem, needs_losses=formulation.name not in FORMULATIONS)


def load_costs_taken(formulation: Formulation) -> tuple[str, ...]:
    """List the load costs that a formulation names in `load_costs`, or else all of them."""
    declared = getattr(formulation, "load_costs", (*LOAD_COSTS, PIECEWISE))
    return (declared,) if isinstance(declared, str) else tuple(declared)


def is_restriction(choice: Any) -> bool:
    """Tell whether `choice` is a formulation that leaves solutions out. No default does."""
    return choice is not None and find_formulation(choice).kind == "restriction"


def takes_loads(choice: Any) -> bool:
    """Tell whether the formulation `choice` may read given loads, as transport and a user's do."""
    is_ours = choice is None or (isinstance(choice, str) and choice in FORMULATIONS)
    return choice == "transport" or not is_ours


def require_loads_taken(choice: Any, loads: object) -> None:
    """Refuse `loads` that the formulation `choice` would not keep."""
    if loads is not None and not takes_loads(choice):
        raise InputError(
            "--loads needs --formulation transport, with the method exact or milp; "
            "for upper limits, use --max-users"
        )


def points_taken(formulation: Formulation) -> list[Points]:
    """List the kinds of point that a formulation supports. Whole ones include those on a ladder."""
    declared = formulation.supports
    return [p for p in _POINTS if p in declared or (p == "ladder" and "whole" in declared)]


def _points(problem: CellProblem) -> Points:
    if problem.split:
        return "split"
    return "ladder" if problem.load_step > 0 or not problem.weights.any() else "whole"


def _default(problem: CellProblem) -> str:
    if problem.split:
        return "piecewise"
    users, points = problem.weights.sum(), problem.point_count
    if 0 < users <= 4 * points * problem.load_step and problem.cost.name != "constant":
        return "levels"
    # Where S rises steeply over many open points, it pays to branch on the loads.
    is_steep = points > 20 and users * problem.cost.growth.mean() > 2 * problem.uav_count
    return "piecewise" if is_steep else "product"
