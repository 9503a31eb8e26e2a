"""What each UAV or candidate can carry, and what it costs: a caller's numbers, checked."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from otmodel.problem.arrays import Floats, frozen_floats, require_all
from otmodel.problem.errors import InputError
from otmodel.problem.load_cost import LARGEST_BREAKPOINT, Breakpoints, checked_breakpoints

DEFAULT_BANDWIDTH = 50e6
SMALLEST_CAP = 1e-100
LARGEST_COST = LARGEST_BREAKPOINT

# The fields of a `Fleet` that have a number for each UAV, and of which more is better.
EQUIPMENT = ("bandwidth", "max_users", "max_power")
# All fields that have a number or a row for each UAV.
PER_UAV = (*EQUIPMENT, "opening_cost", "congestion")

# A pair (a, b) for a·M + b·M², of which each is a number or an array, or else breakpoints.
Congestion = tuple[ArrayLike, ArrayLike] | ArrayLike


def checked_equipment(
    count: int,
    unit: str,
    bandwidth: ArrayLike,
    max_users: ArrayLike | None,
    max_power: ArrayLike | None,
    opening_cost: ArrayLike | None,
    congestion: Congestion | None,
) -> dict[str, Any]:
    """Make the fields of a `Fleet`, with an entry for each of `count` of this `unit`."""

    def each(values: ArrayLike | None, default: float, what: str) -> Floats:
        return _one_each(count, unit, default if values is None else values, what)

    bandwidths = _one_each(count, unit, bandwidth, "bandwidth")
    usable = (bandwidths >= 1e-60) & (bandwidths <= 1e60)
    require_all(usable, unit, "its bandwidth must be positive, in 1e-60..1e60")
    limits = each(max_users, np.inf, "max_users")
    require_all(limits >= 0, unit, "its max_users must be 0 or more")
    caps = each(max_power, np.inf, "max_power")
    require_all(caps >= SMALLEST_CAP, unit, "its max_power must be above 0 W")
    charges = each(opening_cost, 0.0, "opening_cost")
    _require_costs(charges, unit, "opening_cost")
    factors, points = _congestion(count, unit, congestion)
    fields = dict(zip(PER_UAV, (bandwidths, limits, caps, charges, factors), strict=True))
    return fields | {"congestion_points": points}


def best_of(equipment: dict[str, Any], count: int) -> dict[str, Any]:
    """Equip `count` UAVs with the best of each kind that any of these candidates has."""
    best = {name: np.sort(equipment[name], axis=0) for name in PER_UAV}
    return {name: (v[::-1] if name in EQUIPMENT else v)[:count] for name, v in best.items()}


def _congestion(count: int, unit: str, given: Any) -> tuple[Floats, Breakpoints]:
    """Return a row (a, b, 1 if the breakpoints apply) for each of `count`, and the breakpoints."""
    form = "congestion is a pair (a, b) for a·M + b·M²"
    given = (0.0, 0.0) if given is None else given
    if isinstance(given, str) or not hasattr(given, "__len__") or getattr(given, "ndim", 1) == 0:
        raise InputError(f"{form}, or breakpoints (load, cost)")
    parts = [frozen_floats(part, "congestion") for part in given] if len(given) == 2 else []
    is_table = not parts or (all(part.shape == (2,) for part in parts) and not parts[0].any())
    if is_table and parts and count == 2 and parts[1].any():
        raise InputError(
            f"with two {unit}s, this congestion could be breakpoints or a pair (a, b) of arrays: "
            "add a third breakpoint, or give a as the number 0"
        )
    if is_table and not (parts and count == 2):
        points = checked_breakpoints(frozen_floats(given, "congestion"), "congestion", form)
        if points[0][1] != 0:
            raise InputError("congestion must be 0 at no load: give the rest as an opening cost")
        return frozen_floats(np.tile([0.0, 0.0, 1.0], (count, 1)), "congestion"), points
    factors = [_one_each(count, unit, part, "each part of the congestion") for part in parts]
    for values in factors:
        _require_costs(values, unit, "congestion")
    return frozen_floats(np.column_stack([*factors, np.zeros(count)]), "congestion"), ()


def _require_costs(costs: Floats, unit: str, what: str) -> None:
    is_valid = (costs >= 0) & (costs <= LARGEST_COST)
    require_all(is_valid, unit, f"its {what} must be a number in 0..{LARGEST_COST:g}")


def _one_each(count: int, unit: str, values: ArrayLike, what: str) -> Floats:
    given = frozen_floats(values, what)
    if given.shape not in ((), (count,)):
        raise InputError(
            f"{what} needs one value, or one for each of {count} {unit}s; got {given.size}"
        )
    return frozen_floats(np.broadcast_to(given, count), what)
