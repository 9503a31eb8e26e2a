"""The binary `flies` of each UAV, which opening costs and the choice of candidates share."""

from typing import Any

import pyomo.environ as pyo


def flies_of(model: pyo.ConcreteModel, uavs: int) -> Any:
    """Return the model's `flies`, adding it if need be. Each is 1 until `let_ground` frees it."""
    if not has_flies(model):
        model.flies = pyo.Var(range(uavs), domain=pyo.Binary, bounds=(1, 1))
        model.only_if_flying = pyo.Constraint(model.x.index_set())
        model.room_if_flying = pyo.Constraint(range(uavs))
    return model.flies


def has_flies(model: pyo.ConcreteModel) -> bool:
    """Tell whether the model has our `flies`. At given sites, a user may have taken that name."""
    return model.component("room_if_flying") is not None


def is_binary(flies: Any) -> bool:
    """Tell whether a variable can still be nothing but 0 or 1, whatever a user has done to it."""
    ends = [flies.value] if flies.fixed else flies.bounds
    return bool((flies.fixed or flies.is_integer()) and set(ends) <= {0, 1})


def let_ground(model: pyo.ConcreteModel, may_stay: list[bool]) -> None:
    """Let these UAVs stay on the ground, by the rows `only_if_flying`: x_ij ≤ flies_i."""
    flies = list(flies_of(model, len(may_stay)).values())
    is_new = [may and variable.lb == 1 for may, variable in zip(may_stay, flies, strict=True)]
    for (i, j), share in model.x.items():
        if is_new[i]:
            model.only_if_flying[i, j] = share <= flies[i]
    for may, variable in zip(may_stay, flies, strict=True):
        if may:
            variable.setlb(0)
