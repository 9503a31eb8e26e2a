"""The location step where a rule binds: sequential quadratic programming (Kraft's SLSQP).

Each rule is a slack that must not be negative: the distance to forbidden ground, the radius less
the distance to a point, and the part of a power cap that is left.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from otmodel.location.cell import Cell
from otmodel.problem.airspace import Airspace
from otmodel.problem.arrays import Floats

# The solver keeps a rule only to its tolerance, so it aims this far inside.
MARGIN = 2e-10
# It gives up if a slack is still this far below 0 after the first steps.
FIRST_STEPS, MOST_STEPS, HOPELESS = 10, 40, 0.01


def descend_within_rules(
    cells: Sequence[Cell],
    airspace: Airspace,
    start: Floats,
    units: Floats,
    limits: Floats,
    on_step: Callable[..., None],
) -> Floats:
    """Find a local minimum over each cell's (x, y) and one h, between the rows of `limits`.

    `units` are the lengths of a unit step. The answer may still break a rule.
    """
    from scipy.optimize import Bounds, minimize  # slow to load, and given sites never need it

    def positions(step: Floats) -> list[Floats]:
        packed = (start + units * step).clip(*limits)
        return [np.append(ground, packed[-1]) for ground in packed[:-1].reshape(-1, 2)]

    def spread(uav: int, slopes: Floats) -> Floats:
        """Turn rows of slopes by one UAV's (x, y, h) into slopes by the step."""
        rows = np.zeros((len(slopes), len(start)))
        rows[:, [2 * uav, 2 * uav + 1, -1]] = slopes
        return np.asarray(rows * units)

    scale = sum(map(Cell.cost, cells, positions(0 * start))) or 1.0

    def objective(step: Floats) -> tuple[float, Floats]:
        parts = list(map(Cell.cost_and_gradient, cells, positions(step)))
        gradient = np.sum([spread(uav, by[None])[0] for uav, (_, by) in enumerate(parts)], axis=0)
        return sum(cost for cost, _ in parts) / scale, gradient / scale

    def slacks(step: Floats) -> tuple[Floats, Floats]:
        rules = [
            (values, spread(uav, slopes))
            for uav, position in enumerate(positions(step))
            for values, slopes in _slacks(cells[uav], airspace, position, units[-1])
        ]
        values, slopes = zip(*rules, strict=True)
        return np.concatenate(values), np.concatenate(slopes)

    rules = {"type": "ineq", "fun": lambda at: slacks(at)[0], "jac": lambda at: slacks(at)[1]}
    step = 0 * start
    for most_steps in (FIRST_STEPS, MOST_STEPS):
        found = minimize(
            objective,
            step,
            jac=True,
            method="SLSQP",
            bounds=Bounds(*((limits - start) / units)),
            constraints=rules,
            callback=on_step,
            options={"ftol": 1e-11, "maxiter": most_steps},
        )
        step = np.nan_to_num(found.x)
        if found.nit < most_steps or slacks(step)[0].min(initial=0) < -HOPELESS:
            break
    return np.asarray((start + units * step).clip(*limits))


def _slacks(
    cell: Cell, airspace: Airspace, position: Floats, length: float
) -> Iterator[tuple[Floats, Floats]]:
    """Yield slacks in units of `length` or of the cap, each with its slopes by (x, y, h)."""
    yield np.zeros(0), np.zeros((0, 3))
    if not airspace.is_open:
        clearance, direction = airspace.clearance(position[:2])
        yield np.array([clearance / length]), np.append(direction, 0)[None] / length
    if cell.reach is not None:
        radius, by_height = cell.reach.radius(position[2])
        offsets = cell.rim - position[:2]
        distances = np.hypot(*offsets.T)
        by_ground = offsets / np.where(distances > 0, distances, 1)[:, None]
        slopes = np.column_stack([by_ground, np.full(len(offsets), by_height)])
        yield (radius * (1 - MARGIN) - distances) / length, slopes / length
    if cell.ceiling < np.inf:
        cost, gradient = cell.cost_and_gradient(position)
        yield np.array([1 - 10 * MARGIN - cost / cell.ceiling]), -gradient[None] / cell.ceiling
