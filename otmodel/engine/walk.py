"""One step of the subgradient method, as kernels. An oracle may run many of them in one call."""

from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from otmodel.engine.oracle import Oracle
from otmodel.engine.selections import Selections
from otmodel.problem.arrays import Floats
from otmodel.runtime.kernels import kernel, routine

# The weight of a new subgradient in the direction, and of a new choice in the fractional solution.
MOMENTUM, AVERAGING = 0.2, 0.03
# The entries of a walk's record: its best value, and the weight of all choices so far.
ESTIMATE, MASS = range(2)


class Walk(NamedTuple):
    """The `trial` prices move along `scaling`·`direction`, within `least` and `most`.

    Those of the points all move by the product of `common` and their direction too.
    `best` are the prices of the best estimate, and `flying` is the running mean of the choices.
    """

    trial: Floats
    direction: Floats
    scaling: Floats
    common: Floats
    least: Floats
    most: Floats
    best: Floats
    flying: Floats
    record: Floats


class CountedDual(NamedTuple):
    """A dual function whose rows only count their `members` (R × K) that fly."""

    weights: Floats
    choice: Selections
    fixed_costs: Floats
    members: Floats
    limits: Floats


@runtime_checkable
class WalkingOracle(Oracle, Protocol):
    """An oracle so quick that a call from Python for each step would take most of the time.

    A step reads about `work` entries of a table.
    """

    work: int

    def walk(self, dual: CountedDual, walk: Walk, steps: Floats, enough: float) -> None:
        """Take steps of these lengths, unless the estimate passes `enough` first."""


@kernel
def advance(walk: Walk, step: float) -> None:
    """Move the trial prices."""
    shift, points = 0.0, len(walk.common)
    for k in range(points):
        shift += walk.common[k] * walk.direction[k]
    for k in range(len(walk.trial)):
        moved = walk.trial[k] + step * (walk.scaling[k] * walk.direction[k] + shift * (k < points))
        walk.trial[k] = min(max(moved, walk.least[k]), walk.most[k])


@kernel
def absorb(walk: Walk, value: float, flies: Floats, slope: Floats) -> float:
    """Take in what was found at the trial prices. Return its weight in the running mean."""
    for k in range(len(slope)):
        walk.direction[k] += MOMENTUM * (slope[k] - walk.direction[k])
    walk.record[MASS] += AVERAGING * (1 - walk.record[MASS])
    weight = AVERAGING / walk.record[MASS]
    for station in range(len(flies)):
        walk.flying[station] += weight * (flies[station] - walk.flying[station])
    if value > walk.record[ESTIMATE]:
        walk.record[ESTIMATE] = value
        for k in range(len(slope)):
            walk.best[k] = walk.trial[k]
    return float(weight)


@routine
def set_charges(dual: CountedDual, walk: Walk, charges: Floats) -> None:
    """Write what each station pays for flying, at the trial prices, into `charges`."""
    for station in range(len(charges)):
        charges[station] = dual.fixed_costs[station]
    for row in range(len(dual.limits)):
        multiplier = walk.trial[len(dual.weights) + row]
        for station in range(len(charges)):
            charges[station] += multiplier * dual.members[row, station]


@routine
def absorb_choice(
    dual: CountedDual, walk: Walk, total: float, flies: Floats, slope: Floats
) -> float:
    """Run `absorb` for a choice of this `total`. On entry, `slope` has each point's coverage."""
    size = len(dual.weights)
    for point in range(size):
        total += dual.weights[point] * walk.trial[point]
        slope[point] = 1 - slope[point]
    for row in range(len(dual.limits)):
        count, multiplier = 0.0, walk.trial[size + row]
        for station in range(len(flies)):
            count += dual.members[row, station] * flies[station]
        lower, upper = dual.limits[row, 0], dual.limits[row, 1]
        limit = lower if upper == np.inf or multiplier < 0 else upper
        total, slope[size + row] = total - multiplier * limit, count - limit
    return absorb(walk, total, flies, slope)
