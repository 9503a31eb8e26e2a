"""From any cells down to a local optimum that keeps the load limits."""

from dataclasses import dataclass

import numpy as np

from otmodel.association.curve import Curve
from otmodel.association.search import ledger as column
from otmodel.association.search.chains import follow_chains
from otmodel.association.search.cycles import cancel_cycles, pass_on
from otmodel.association.search.ledger import Parts, Rules, book
from otmodel.association.search.moves import move_parts
from otmodel.problem.arrays import Floats
from otmodel.problem.cells import CellProblem
from otmodel.problem.shares import Shares
from otmodel.runtime.clock import Clock

# The search keeps this far inside a limit, since its running totals gather rounding errors.
LIMIT_MARGIN = 1e-10
MOST_SWEEPS = 30
# Table entries that one call of a kernel may read before the clock is read again.
WORK_PER_CALL = 20_000_000


@dataclass(frozen=True, eq=False)
class Cells:
    """A solution, its power (inf if it breaks a load limit), and its M_i and A_i.

    `tolls` are the multipliers of the limits.
    """

    shares: Shares
    power: float
    loads: Floats
    loss_sums: Floats
    tolls: Floats

    @staticmethod
    def of(problem: CellProblem, shares: Shares, tolls: Floats | None = None) -> "Cells":
        loads, loss_sums = problem.loads(shares), problem.loss_sums(shares)
        fits = (loads <= problem.max_load).all()
        power = float(problem.cost.power(loads, loss_sums).sum()) if fits else np.inf
        return Cells(shares, power, loads, loss_sums, 0 * loads if tolls is None else tolls)


def descend(
    problem: CellProblem,
    start: Shares,
    clock: Clock,
    *,
    tolls: Floats | None = None,
    thorough: bool = True,
) -> Cells:
    """Improve `start`, moving any point to any UAV. The points should be in a random order.

    Unless it is `thorough`, the search moves only one point at a time where it can.
    """
    descent = _Descent(problem, start, clock)
    if tolls is not None:
        descent.ledger[:, column.TOLL] = tolls
    if np.isfinite(problem.max_load).any():
        descent.learn_tolls()
        descent.repair()
    descent.charge_overload(np.inf)
    if not descent.overloaded:
        descent.polish(thorough)
    return descent.cells()


class _Descent:
    def __init__(self, problem: CellProblem, start: Shares, clock: Clock) -> None:
        self.problem, self.clock = problem, clock
        free = np.zeros(8 * problem.uav_count + 32 if problem.split else 0, dtype=np.int64)
        self.parts = Parts(
            np.ascontiguousarray(problem.loss.T),
            np.concatenate([start.point, free]),
            np.concatenate([start.uav, free]),
            np.concatenate([start.fraction * problem.weights[start.point], free]),
        )
        self.ledger = np.zeros((problem.uav_count, column.LEDGER_WIDTH))
        self.ledger[:, column.GROWTH] = problem.cost.growth
        self.ledger[:, column.LIMIT] = problem.max_load * (1 - LIMIT_MARGIN)
        self.charge_overload(0.0)

    @property
    def excess(self) -> Floats:
        return self.ledger[:, column.LOAD] - self.ledger[:, column.LIMIT]

    @property
    def overloaded(self) -> bool:
        return bool((self.excess > 0).any())

    @property
    def power(self) -> float:
        return float(self.ledger[:, column.SCALE] @ self.ledger[:, column.LOSS_SUM])

    @property
    def price(self) -> float:
        """A typical price of one user."""
        return max(3 * self.power / self.ledger[:, column.LOAD].sum(), 1e-200)

    def charge_overload(self, stiffness: float, soft: bool = False) -> None:
        """Change the rules, and total the ledger afresh."""
        parts, problem = self.parts, self.problem
        self.rules = Rules(Curve.of(problem.cost), float(stiffness), soft)
        losses = parts.mass * parts.loss[parts.row, parts.uav]
        loads = problem.base_load + np.bincount(parts.uav, parts.mass, problem.uav_count)
        loss_sums = problem.base_loss + np.bincount(parts.uav, losses, problem.uav_count)
        self.ledger[:, [column.LOAD, column.LOSS_SUM]] = 0
        for uav in range(problem.uav_count):
            book(self.rules, self.ledger, uav, loads[uav], loss_sums[uav])

    def sweep(self, precision: float) -> None:
        # A lopsided start has a power so large that its rounding would hide all later gains.
        for _ in range(20):
            before = self.power
            self._move_parts(precision * before)
            if self.power > 0.5 * before or self.clock.expired:
                break
            self.charge_overload(self.rules.stiffness, self.rules.soft)

    def learn_tolls(self) -> None:
        """The method of multipliers. A hard limit would block all moves into a full cell."""
        tolls = self.ledger[:, column.TOLL]
        mean_load = self.ledger[:, column.LOAD].mean()
        for round_ in range(16):
            stiffness = (self.price + tolls.mean()) / mean_load * min(1.5**round_, 4)
            self.charge_overload(stiffness, soft=True)
            self.sweep(1e-6)
            before = tolls.copy()
            tolls[:] = np.maximum(0, tolls + stiffness * self.excess)
            if np.abs(tolls - before).max() < 1e-3 * self.price or self.clock.expired:
                break

    def repair(self) -> None:
        """Charge ever more for each user over a limit, until none is."""
        stiffness = self.price + self.ledger[:, column.TOLL].max()
        for _ in range(12):
            if not self.overloaded:
                return
            self.charge_overload(stiffness)
            if self.problem.split:
                self._shed_overload()
            elif not self.clock.expired:
                self._follow_chains()
            if self.overloaded:
                self.sweep(1e-9)
            stiffness *= 4

    def polish(self, thorough: bool) -> None:
        self.sweep(1e-8 if thorough else 1e-5)
        if not thorough or self.clock.expired:
            return
        weights = self.problem.weights
        are_equal = bool((weights == weights[:1]).all())
        if self.problem.split or are_equal:
            self._cancel_cycles()
        if not self.problem.split:
            self._follow_chains()
            if are_equal:
                self._cancel_cycles()

    def cells(self) -> Cells:
        parts = self.parts
        shares = Shares(parts.row, parts.uav, parts.mass).only(parts.mass > 0).tidied()
        return Cells.of(self.problem, shares, self.ledger[:, column.TOLL].copy())

    def _move_parts(self, enough: float) -> None:
        sweeps = min(1 + WORK_PER_CALL // (self.parts.loss.size + 1), MOST_SWEEPS)
        for _ in range(0, MOST_SWEEPS, sweeps):
            gain = move_parts(self.rules, self.ledger, self.parts, enough, sweeps)
            if gain <= enough or self.clock.expired:
                break

    def _cancel_cycles(self) -> None:
        steps = max(20, WORK_PER_CALL // (self.parts.loss.size + len(self.ledger) ** 3 // 4 + 1000))
        for _ in range(10):
            before = self.power
            split, price = self.problem.split, self.price
            cancel_cycles(self.rules, self.ledger, self.parts, split, price, 1e-9, steps)
            if self.power > before * (1 - 1e-10) or self.clock.expired:
                break

    def _follow_chains(self) -> None:
        for _ in range(50):
            gain = follow_chains(self.rules, self.ledger, self.parts, 1e-11 * self.power)
            if gain <= 1e-8 * self.power or self.clock.expired:
                break
            self.sweep(1e-8)

    def _shed_overload(self) -> None:
        """Hand each excess to the UAVs with room, the cheapest users first."""
        parts, ledger = self.parts, self.ledger
        while self.overloaded and (self.excess < 0).any() and not parts.mass.all():
            excess, source = self.excess, int(self.excess.argmax())
            own = np.flatnonzero((parts.uav == source) & (parts.mass > 0))
            if len(own) == 0:
                return
            prices = parts.loss[parts.row[own]] * ledger[:, column.SCALE] + ledger[:, column.OFFSET]
            rises = np.where(excess < 0, prices - prices[:, [source]], np.inf)
            place, to = divmod(int(rises.argmin()), len(ledger))
            over = excess[source] + 1e-3 * LIMIT_MARGIN * ledger[source, column.LOAD]
            mass = min(over, -excess[to], parts.mass[own[place]])
            pass_on(self.rules, ledger, parts, int(own[place]), to, float(mass))
