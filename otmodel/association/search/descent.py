"""From any cells down to a local optimum that keeps the load ranges, the pairs and the caps."""

from dataclasses import replace

import numpy as np

from otmodel.association.search import state as column
from otmodel.association.search.beam import MOST_PAIRS, beam_search, exact_multipliers, is_packing
from otmodel.association.search.chains import follow_chains
from otmodel.association.search.cycles import cancel_cycles, pass_on
from otmodel.association.search.moves import move_parts, shift_parts
from otmodel.association.search.state import Objective, Parts, add_load, new_state, next_multiplier
from otmodel.lagrangian.curve import Curve
from otmodel.problem.arrays import Floats
from otmodel.problem.cells import CellProblem, Cells, cheapest
from otmodel.problem.shares import Shares
from otmodel.runtime.clock import Clock

# The search keeps this far inside a limit, since its running totals gather rounding errors.
LIMIT_MARGIN = 1e-10
# Table entries that one call of a kernel may read before the clock is read again.
WORK_PER_CALL = 20_000_000
MOST_SWEEPS, MOST_RESCALINGS, MOST_CYCLE_CALLS, MOST_CHAIN_CALLS = 30, 20, 10, 50
# The method of multipliers and the repair: the most rounds, and the growth of the penalty in each.
MULTIPLIER_ROUNDS, MULTIPLIER_GROWTH, REPAIR_ROUNDS, REPAIR_GROWTH = 16, 1.5, 12, 4
# A repair is poor if it ends above this multiple of the power that the multipliers promised.
POOR_REPAIR = 1.1
BEAM_WIDTH = 50
# Moves per UAV that split cells get to come into range after the time limit. About two are usual.
LATE_MOVES = 10
# A sweep is the last if it gains less than this share of the power.
ROUGH, WHILE_PRICING, FINE, WHILE_REPAIRING = 1e-5, 1e-6, 1e-8, 1e-9
# Power caps have a method of multipliers of their own. Its penalty starts at this stiffness, for
# powers as shares of their caps, and grows by a factor while it leaves a cap broken.
CAP_ROUNDS, CAP_STIFFNESS, CAP_GROWTH, RIGID = 24, 2.0, 1.6, 1e22
# It aims this share below the caps, and further each time that it has missed.
CAP_MARGIN, CAP_MARGIN_GROWTH = 2e-6, 1.5


def descend(
    problem: CellProblem,
    start: Shares,
    clock: Clock,
    *,
    multipliers: Floats | None = None,
    thorough: bool = True,
) -> Cells:
    """Improve `start`, moving any point to any UAV. The points should be in a random order.

    Unless it is `thorough`, the search moves only one point at a time where it can.
    """
    descent = _Descent(problem, start, clock)
    if multipliers is not None:
        descent.state[:, column.MULTIPLIER] = multipliers
    if problem.is_capped:
        return _within_caps(descent, thorough)
    descent.run(thorough)
    cells = descent.cells()
    if cells.power > POOR_REPAIR * descent.priced_power and not problem.split:
        return cheapest(cells, _by_way_of_split(problem, cells, clock, thorough))
    return cells


def _by_way_of_split(problem: CellProblem, cells: Cells, clock: Clock, thorough: bool) -> Cells:
    """Round a split optimum, and repair that at its multipliers.

    Where a few users must travel far, the multipliers are higher than their method can learn in its
    rounds. Split points have no trouble with the limits, and their cycles give the exact ones.
    """
    if clock.should_stop() or problem.loss.size > MOST_PAIRS:
        return cells
    relaxed = replace(problem, split=True)
    split = descend(relaxed, cells.shares, clock, multipliers=cells.multipliers)
    if split.power > cells.power / POOR_REPAIR or split.power == np.inf:
        return cells
    split = replace(split, multipliers=exact_multipliers(problem, split))
    rounded = Shares.whole(split.shares.largest(problem.point_count))
    if is_packing(problem, split):
        rounded = beam_search(problem, split, BEAM_WIDTH, clock).shares
    descent = _Descent(problem, rounded, clock)
    descent.state[:, column.MULTIPLIER] = split.multipliers
    descent.repair()
    descent.finish(thorough)
    return descent.cells()


def _within_caps(descent: "_Descent", thorough: bool) -> Cells:
    """Descend under a penalty that closes in on the caps, and then with the caps as a barrier."""
    problem, clock = descent.problem, descent.clock
    caps, best = problem.max_power, descent.cells()
    multipliers, stiffness, margin = np.zeros(len(caps)), CAP_STIFFNESS, CAP_MARGIN
    for _ in range(CAP_ROUNDS):
        descent.set_caps(1 - margin - multipliers / (2 * stiffness), stiffness)
        descent.run(thorough)
        best = cheapest(cells := descent.cells(), best)
        over = descent.state[:, column.TRUE_POWER] / caps - (1 - margin)
        multipliers = (multipliers + 2 * stiffness * over).clip(min=0)
        if cells.power == np.inf:
            stiffness, margin = CAP_GROWTH * stiffness, CAP_MARGIN_GROWTH * margin
        elif not (problem.split and thorough and multipliers @ over < -10 * margin):
            break
        if descent.is_out_of_range or clock.should_stop():
            break
    if best.power == np.inf or problem.split:
        return best
    descent = _Descent(problem, best.shares, clock)
    descent.state[:, column.MULTIPLIER] = best.multipliers
    descent.set_caps(np.full(len(caps), 1 - LIMIT_MARGIN), RIGID)
    descent.set_penalty(np.inf)
    descent.polish(thorough)
    return cheapest(best, descent.cells())


class _Descent:
    def __init__(self, problem: CellProblem, start: Shares, clock: Clock) -> None:
        self.problem, self.clock = problem, clock
        free = np.zeros(8 * problem.uav_count + 32 if problem.split else 0, dtype=np.int64)
        # No move leads to a pair of infinite loss.
        loss = np.ascontiguousarray(np.where(problem.allowed, problem.loss, np.inf).T)
        uav, is_barred = start.uav.copy(), ~problem.allowed[start.uav, start.point]
        uav[is_barred] = loss[start.point[is_barred]].argmin(axis=1)
        mass = start.fraction * problem.weights[start.point]
        self.parts = Parts(loss, np.r_[start.point, free], np.r_[uav, free], np.r_[mass, free])
        floors = problem.min_load * (1 + LIMIT_MARGIN * problem.split)
        self.state = new_state(problem.cost.growth, floors, problem.max_load * (1 - LIMIT_MARGIN))
        self.set_penalty(0.0)
        # What the multipliers promise for the cells, once they are within their limits.
        self.priced_power = np.inf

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
    def power(self) -> float:
        return float(self.state[:, column.TRUE_POWER].sum())

    @property
    def price(self) -> float:
        """A typical price of one user."""
        return max(3 * self.power / self.state[:, column.LOAD].sum(), 1e-200)

    def run(self, thorough: bool) -> None:
        if np.isfinite(self.state[:, [column.FLOOR, column.LIMIT]]).any():
            self.learn_multipliers()
            multipliers, excess = self.state[:, column.MULTIPLIER], self.excess.clip(min=0)
            self.priced_power = self.power + float(multipliers @ excess)
            self.repair()
        self.finish(thorough)

    def finish(self, thorough: bool) -> None:
        """Descend with the load ranges as a barrier, if they hold."""
        self.set_penalty(np.inf)
        if not self.is_out_of_range:
            self.polish(thorough)

    def set_caps(self, knees: Floats, stiffness: float) -> None:
        """Both are for powers as shares of their caps."""
        caps = self.problem.max_power
        self.state[:, column.KNEE] = np.where(caps < np.inf, knees * caps.clip(max=1e300), np.inf)
        self.state[:, column.STIFFNESS] = stiffness / caps
        self.set_penalty(0.0)

    def set_penalty(self, penalty: float, augmented: bool = False) -> None:
        """Change the objective, and recompute the state."""
        parts, problem = self.parts, self.problem
        self.objective = Objective(Curve.of(problem.cost), float(penalty), augmented)
        losses = parts.mass * np.where(parts.mass > 0, parts.loss[parts.row, parts.uav], 0)
        loads = problem.base_load + np.bincount(parts.uav, parts.mass, problem.uav_count)
        loss_sums = problem.base_loss + np.bincount(parts.uav, losses, problem.uav_count)
        self.state[:, [column.LOAD, column.LOSS_SUM]] = 0
        for uav in range(problem.uav_count):
            add_load(self.objective, self.state, uav, loads[uav], loss_sums[uav])

    def sweep(self, precision: float) -> None:
        # A lopsided start has a power so large that its rounding would hide all later gains.
        for _ in range(MOST_RESCALINGS):
            before = self.power
            self._move_parts(precision * before)
            if self.power > 0.5 * before or self.clock.should_stop():
                break
            self.set_penalty(self.objective.penalty, self.objective.augmented)

    def learn_multipliers(self) -> None:
        """The method of multipliers. A hard limit would block all moves into a full cell."""
        multipliers = self.state[:, column.MULTIPLIER]
        mean_load = self.state[:, column.LOAD].mean()
        for round_ in range(MULTIPLIER_ROUNDS):
            penalty = (
                (self.price + abs(multipliers).mean())
                / mean_load
                * min(MULTIPLIER_GROWTH**round_, 4)
            )
            self.set_penalty(penalty, augmented=True)
            self.sweep(WHILE_PRICING)
            before = multipliers.copy()
            multipliers[:] = [
                next_multiplier(self.objective, self.state, *load)
                for load in enumerate(self.state[:, column.LOAD])
            ]
            if np.abs(multipliers - before).max() < 1e-3 * self.price or self.clock.should_stop():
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
            before = self.power
            split, price = self.problem.split, self.price
            cancel_cycles(self.objective, self.state, self.parts, split, price, 1e-9, steps)
            if self.power > before * (1 - 1e-10) or self.clock.should_stop():
                break

    def _follow_chains(self) -> None:
        for _ in range(MOST_CHAIN_CALLS):
            gain = follow_chains(self.objective, self.state, self.parts, 1e-11 * self.power)
            if gain <= FINE * self.power or self.clock.should_stop():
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
