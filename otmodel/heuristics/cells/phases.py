"""The phases of a descent: learn the multipliers of the load ranges, repair the loads, and polish.

Each runs the kernels of single moves, ejection chains and negative cycles under its own penalty.
"""

import numpy as np

from otmodel.engine.subproblem.cost import Costs
from otmodel.heuristics.cells import state as column
from otmodel.heuristics.cells.chains import follow_chains
from otmodel.heuristics.cells.cycles import cancel_cycles, pass_on
from otmodel.heuristics.cells.moves import move_parts, shift_parts
from otmodel.heuristics.cells.state import (
    Penalised,
    PointParts,
    add_load,
    new_state,
    next_multiplier,
)
from otmodel.problem.arrays import Floats
from otmodel.problem.cells import CellProblem, Cells
from otmodel.problem.shares import Shares
from otmodel.runtime.clock import Clock

# The search keeps this far inside a limit, since its running totals gather rounding errors.
LIMIT_MARGIN = 1e-10
# Table entries that one call of a kernel may read before the clock is read again.
WORK_PER_CALL = 20_000_000
MOST_SWEEPS, MOST_RESCALINGS, MOST_CYCLE_CALLS, MOST_CHAIN_CALLS = 30, 20, 10, 50
# The method of multipliers has at most MULTIPLIER_ROUNDS. Its penalty grows by MULTIPLIER_GROWTH in
# each, and by MOST_GROWTH in all. It ends once no multiplier moves by MULTIPLIER_TOLERANCE of a
# typical price.
MULTIPLIER_ROUNDS, MULTIPLIER_GROWTH, MOST_GROWTH, MULTIPLIER_TOLERANCE = 16, 1.5, 4, 1e-3
# A repair has at most this many rounds, and its penalty grows by this factor in each.
REPAIR_ROUNDS, REPAIR_GROWTH = 12, 4
# After the time limit, split cells get this many moves per UAV to come into range. Two are usual.
LATE_MOVES = 10
# There are this many free places per UAV for the parts of split points, and some spare ones.
PLACES_PER_UAV, SPARE_PLACES = 8, 32
# A sweep is the last if it gains less than this share of the objective.
ROUGH, WHILE_PRICING, FINE, WHILE_REPAIRING = 1e-5, 1e-6, 1e-8, 1e-9
# A chain, and a call for cycles, must gain these shares of the objective. Each arc of a cycle must
# gain ARC_GAIN of a typical price.
CHAIN_GAIN, CYCLES_GAIN, ARC_GAIN = 1e-11, 1e-10, 1e-9


class Descent:
    """Cells that the phases change in place. `multipliers` start those of the load ranges."""

    def __init__(
        self, problem: CellProblem, start: Shares, clock: Clock, multipliers: Floats | None
    ) -> None:
        self.problem, self.clock = problem, clock
        places = PLACES_PER_UAV * problem.uav_count + SPARE_PLACES
        free = np.zeros(places if problem.split else 0, dtype=np.int64)
        # No move leads to a pair of infinite loss.
        loss = np.ascontiguousarray(np.where(problem.allowed, problem.loss, np.inf).T)
        uav, is_barred = start.uav.copy(), ~problem.allowed[start.uav, start.point]
        uav[is_barred] = loss[start.point[is_barred]].argmin(axis=1)
        mass = start.fraction * problem.weights[start.point]
        self.parts = PointParts(loss, np.r_[start.point, free], np.r_[uav, free], np.r_[mass, free])
        floors = problem.min_load * (1 + LIMIT_MARGIN * problem.split)
        self.state = new_state(floors, problem.max_load * (1 - LIMIT_MARGIN))
        self.set_penalty(0.0)
        self.state[:, column.MULTIPLIER] = 0 if multipliers is None else multipliers
        # What the multipliers predict for the cells, once they are within their limits.
        self.priced_total = np.inf

    @property
    def excess(self) -> Floats:
        return self.state[:, column.LOAD] - self.state[:, column.LIMIT]

    @property
    def shortfall(self) -> Floats:
        return self.state[:, column.FLOOR] - self.state[:, column.LOAD]

    @property
    def is_out_of_range(self) -> bool:
        return bool((np.maximum(self.excess, self.shortfall) > 0).any())

    @property
    def powers(self) -> Floats:
        return self.state[:, column.POWER]

    @property
    def total(self) -> float:
        """The problem's objective, with no penalty."""
        return float(self.problem.cost.objective(self.state[:, column.LOAD], self.powers).sum())

    @property
    def price(self) -> float:
        """A typical price of one user."""
        return max(3 * self.total / self.state[:, column.LOAD].sum(), 1e-200)

    def run(self, thorough: bool) -> None:
        """Run all phases, or only the last if there are no load ranges."""
        if np.isfinite(self.state[:, [column.FLOOR, column.LIMIT]]).any():
            self.learn_multipliers()
            multipliers, excess = self.state[:, column.MULTIPLIER], self.excess.clip(min=0)
            self.priced_total = self.total + float(multipliers @ excess)
            self.repair()
        self.finish(thorough)

    def finish(self, thorough: bool) -> None:
        """Descend with the load ranges as a barrier, if they hold."""
        self.set_penalty(np.inf)
        if not self.is_out_of_range:
            self.polish(thorough)

    def set_caps(self, shares: Floats, penalty: float) -> None:
        """Penalise each power above that share of its cap. `penalty` is for such shares too."""
        caps = self.problem.max_power
        thresholds = np.where(caps < np.inf, shares * caps.clip(max=1e300), np.inf)
        self.state[:, column.THRESHOLD] = thresholds
        self.state[:, column.CAP_PENALTY] = penalty / caps
        self.set_penalty(0.0)

    def set_penalty(self, penalty: float, augmented: bool = False) -> None:
        """Change the objective, and recompute the state."""
        parts, problem = self.parts, self.problem
        self.objective = Penalised(Costs.of(problem.cost), float(penalty), augmented)
        losses = parts.mass * np.where(parts.mass > 0, parts.loss[parts.row, parts.uav], 0)
        loads = problem.base_load + np.bincount(parts.uav, parts.mass, problem.uav_count)
        loss_sums = problem.base_loss + np.bincount(parts.uav, losses, problem.uav_count)
        self.state[:, [column.LOAD, column.LOSS_SUM]] = 0
        for uav in range(problem.uav_count):
            add_load(self.objective, self.state, uav, loads[uav], loss_sums[uav])

    def sweep(self, precision: float) -> None:
        """Make single moves, until a sweep gains less than the share `precision`."""
        # A lopsided start has so large an objective that its rounding would hide all later gains.
        for _ in range(MOST_RESCALINGS):
            before = self.total
            self._move_parts(precision * before)
            if self.total > 0.5 * before or self.clock.should_stop():
                break
            self.set_penalty(self.objective.penalty, self.objective.augmented)

    def learn_multipliers(self) -> None:
        """Estimate the multipliers of the load ranges, by the method of multipliers.

        A hard limit would block all moves into a full cell.
        """
        multipliers = self.state[:, column.MULTIPLIER]
        mean_load = self.state[:, column.LOAD].mean()
        for round_ in range(MULTIPLIER_ROUNDS):
            growth = min(MULTIPLIER_GROWTH**round_, MOST_GROWTH)
            penalty = (self.price + abs(multipliers).mean()) / mean_load * growth
            self.set_penalty(penalty, augmented=True)
            self.sweep(WHILE_PRICING)
            before = multipliers.copy()
            multipliers[:] = [
                next_multiplier(self.objective, self.state, *load)
                for load in enumerate(self.state[:, column.LOAD])
            ]
            change = np.abs(multipliers - before).max()
            if change < MULTIPLIER_TOLERANCE * self.price or self.clock.should_stop():
                break

    def repair(self) -> None:
        """Raise the penalty on each user outside a load range, until none is."""
        penalty = self.price + abs(self.state[:, column.MULTIPLIER]).max()
        for _ in range(REPAIR_ROUNDS):
            if not self.is_out_of_range:
                return
            self.set_penalty(penalty)
            if self.problem.split or self.clock.should_stop():
                self._move_into_range()
                if self.clock.should_stop():
                    return
            else:
                self._follow_chains()
            if self.is_out_of_range:
                self.sweep(WHILE_REPAIRING)
            penalty *= REPAIR_GROWTH

    def polish(self, thorough: bool) -> None:
        """Make single moves and then, if `thorough`, cycles and chains."""
        self.sweep(FINE if thorough else ROUGH)
        if not thorough or self.clock.should_stop():
            return
        weights = self.problem.weights
        # A cycle of whole points is priced as if it were small, which a cap would not forgive.
        are_equal = bool((weights == weights[:1]).all()) and not self.problem.is_capped
        if self.problem.split or are_equal:
            self._cancel_cycles()
        if not self.problem.split:
            self._follow_chains()
            if are_equal:
                self._cancel_cycles()

    def cells(self) -> Cells:
        parts = self.parts
        shares = Shares(parts.row, parts.uav, parts.mass).only(parts.mass > 0).tidied()
        return Cells.of(self.problem, shares, self.state[:, column.MULTIPLIER].copy())

    def _move_parts(self, enough: float) -> None:
        sweeps = min(1 + WORK_PER_CALL // (self.parts.loss.size + 1), MOST_SWEEPS)
        for _ in range(0, MOST_SWEEPS, sweeps):
            gain = move_parts(self.objective, self.state, self.parts, enough, sweeps)
            if gain <= enough or self.clock.should_stop():
                break

    def _cancel_cycles(self) -> None:
        steps = max(20, WORK_PER_CALL // (self.parts.loss.size + len(self.state) ** 3 // 4 + 1000))
        for _ in range(MOST_CYCLE_CALLS):
            before = self.total
            split, price = self.problem.split, self.price
            cancel_cycles(self.objective, self.state, self.parts, split, price, ARC_GAIN, steps)
            if self.total > before * (1 - CYCLES_GAIN) or self.clock.should_stop():
                break

    def _follow_chains(self) -> None:
        for _ in range(MOST_CHAIN_CALLS):
            gain = follow_chains(self.objective, self.state, self.parts, CHAIN_GAIN * self.total)
            if gain <= FINE * self.total or self.clock.should_stop():
                break
            self.sweep(FINE)

    def _move_into_range(self) -> None:
        """Move points out of full cells, or into short ones, the cheapest first.

        It goes on when the time is up, since it is the quick way to a solution.
        """
        parts, state, split = self.parts, self.state, self.problem.split
        # A move empties a part or settles a cell, unless it is lost in the rounding of a load.
        for move in range(2 * (len(parts.mass) + len(state))):
            if not self.is_out_of_range or (split and parts.mass.all()):
                return
            if split and move > LATE_MOVES * len(state) and self.clock.should_stop():
                return
            excess, shortfall = self.excess, self.shortfall
            # Both cells end inside their ranges, so that a new sum of their loads does too.
            inside = 1e-2 * LIMIT_MARGIN * state[:, column.LOAD]
            violation = np.maximum(excess, shortfall) + inside
            is_worst = np.arange(len(state)) == violation.argmax()
            needed = np.where(is_worst, violation, 0)
            spare, room = (np.where(-v > 2 * inside, -v - inside, 0) for v in (shortfall, excess))
            gives, takes = (needed, room) if excess[is_worst] > 0 else (spare, needed)
            own = np.flatnonzero((gives[parts.uav] > 0) & (parts.mass > 0))
            with np.errstate(invalid="ignore"):
                prices = (
                    parts.loss[parts.row[own]] * state[:, column.SCALE] + state[:, column.OFFSET]
                )
                rises = prices - np.take_along_axis(prices, parts.uav[own, None], axis=1)
            is_open, masses = (takes > 0) & (rises < np.inf), parts.mass[own, None]
            if not split:
                is_open &= (masses <= room) & (masses <= spare[parts.uav[own], None])
            if not is_open.any():
                return
            rises[~is_open] = np.inf
            order = np.argsort(rises.min(axis=1), kind="stable")[: is_open.any(axis=1).sum()]
            own, to = own[order], rises.argmin(axis=1)[order]
            if not shift_parts(self.objective, state, parts, own, to, gives, takes):
                mass = min(gives[parts.uav[own[0]]], takes[to[0]]) if split else np.inf
                mass = min(mass, parts.mass[own[0]])
                pass_on(self.objective, state, parts, int(own[0]), int(to[0]), float(mass))
