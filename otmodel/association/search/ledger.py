"""The running state that the search kernels share."""

from typing import NamedTuple

import numpy as np

from otmodel.association.curve import Curve, cost_at, slope_at
from otmodel.problem.arrays import Floats, Ints
from otmodel.runtime.kernels import kernel, routine

# The columns of a ledger, which has a row per UAV. SCALE is S(M), and OFFSET is S'(M)·A, so that
# the Lemma 1 price of a point is SCALE·L + OFFSET. TOLL is the multiplier of the load limit.
LOAD, LOSS_SUM, GROWTH, LIMIT, TOLL, SCALE, OFFSET, POWER = range(8)
LEDGER_WIDTH = 8


class Rules(NamedTuple):
    """How a cell is charged.

    With `soft` limits, the charge is the augmented Lagrangian of the tolls, of this `stiffness`.
    Otherwise each user over the limit costs `stiffness`, which may be inf.
    """

    curve: Curve
    stiffness: float
    soft: bool


class Parts(NamedTuple):
    """`mass[k]` users, whose losses are `loss[row[k]]`, are served by `uav[k]`.

    Parts of mass 0 are free places for the splitting of a point.
    """

    loss: Floats
    row: Ints
    uav: Ints
    mass: Floats


@routine
def charge(rules: Rules, ledger: Floats, uav: int, load: float, loss_sum: float) -> float:
    """The power of `uav` with these totals, plus the penalty for its load."""
    power = cost_at(rules.curve, ledger[uav, GROWTH], load) * max(loss_sum, 0.0)
    excess = load - ledger[uav, LIMIT]
    if rules.soft:
        pull = max(0.0, ledger[uav, TOLL] + rules.stiffness * excess)
        return power + pull * (pull / (2 * rules.stiffness))
    return power + rules.stiffness * excess if excess > 0 else power


@routine
def change(rules: Rules, ledger: Floats, uav: int, load: float, loss_sum: float) -> float:
    """What it would cost to add `load` and `loss_sum` to `uav`."""
    after = charge(rules, ledger, uav, ledger[uav, LOAD] + load, ledger[uav, LOSS_SUM] + loss_sum)
    return float(after - ledger[uav, POWER])


@kernel
def book(rules: Rules, ledger: Floats, uav: int, load: float, loss_sum: float) -> None:
    """Add `load` and `loss_sum` to `uav`, and bring its price up to date."""
    load, loss_sum = ledger[uav, LOAD] + load, max(ledger[uav, LOSS_SUM] + loss_sum, 0.0)
    excess = load - ledger[uav, LIMIT]
    if rules.soft:
        penalty_slope = max(0.0, ledger[uav, TOLL] + rules.stiffness * excess)
    else:
        penalty_slope = rules.stiffness if excess > 0 and rules.stiffness < np.inf else 0.0
    growth = ledger[uav, GROWTH]
    ledger[uav, LOAD], ledger[uav, LOSS_SUM] = load, loss_sum
    ledger[uav, SCALE] = cost_at(rules.curve, growth, load)
    ledger[uav, OFFSET] = slope_at(rules.curve, growth, load) * loss_sum + penalty_slope
    ledger[uav, POWER] = charge(rules, ledger, uav, load, loss_sum)


@routine
def transfer(rules: Rules, ledger: Floats, parts: Parts, part: int, to: int, mass: float) -> None:
    """Book `mass` users of `part` over to the UAV `to`. The caller updates the parts."""
    source, row = parts.uav[part], parts.row[part]
    book(rules, ledger, source, -mass, -mass * parts.loss[row, source])
    book(rules, ledger, to, mass, mass * parts.loss[row, to])
