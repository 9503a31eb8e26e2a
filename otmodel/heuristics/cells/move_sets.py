"""Moves of whole points away from a split optimum, and the sets of them that fill a cell.

A move's regret is the rise in its point's marginal cost. The sets that fit a cell's room are looked
up in a list sorted by load, as in the subset-sum method of Horowitz and Sahni (1974).
"""

from dataclasses import dataclass

import numpy as np

from otmodel.engine.marginal import MarginalCosts
from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.problem.cells import CellProblem, Cells

# This many sets are tried for each amount of room.
TRIED = 48


@dataclass(frozen=True, eq=False)
class Moves:
    """Each `point` may go from its `source` to the UAV `to`, at a `regret` in watts.

    `losses` (2 × m) are its loss sums at the two.
    """

    point: Ints
    source: Ints
    to: Ints
    regret: Floats
    weight: Floats
    losses: Floats

    def only(self, kept: Bools | Ints) -> "Moves":
        return Moves(*(values[..., kept] for values in vars(self).values()))

    def between(self, uav: int, others: Bools) -> "Moves":
        """Keep the moves from `uav` to one of the `others`, and back."""
        leaves, enters = self.source == uav, self.to == uav
        return self.only((leaves & others[self.to]) | (enters & others[self.source]))

    def cheapest(self, count: int) -> "Moves":
        return self.only(np.argsort(self.regret, kind="stable")[:count])

    def unpacked(self, sets: Ints) -> Bools:
        """Mark the moves that each of the `sets` makes (m × sets)."""
        return np.asarray((sets >> np.arange(len(self.point))[:, None]) & 1 == 1)

    def changes(self, made: Bools) -> tuple[Ints, Floats]:
        """Find the UAVs concerned, and what each set adds to their loads and to their loss sums."""
        uavs = np.union1d(self.source, self.to)
        leaves, enters = uavs[:, None] == self.source, uavs[:, None] == self.to
        loads = enters * self.weight - leaves * self.weight
        loss_sums = enters * self.losses[1] - leaves * self.losses[0]
        return uavs, np.stack([loads, loss_sums]) @ made.astype(np.float64)


class Regrets:
    """The regret of each pair, for points that start at `home`."""

    def __init__(self, problem: CellProblem, split: Cells, home: Ints) -> None:
        prices, points = MarginalCosts.at(problem, split).table(problem), np.arange(len(home))
        self._problem, self._home = problem, home
        self._table = problem.weights * (prices - prices[home, points])
        self._table[home, points] = np.inf

    def next_cheapest(self) -> Moves:
        """Find the best move of each point."""
        return self._moves(np.arange(len(self._home)), self._table.argmin(axis=0))

    def between(self, uav: int, others: Bools) -> Moves:
        """Find the best move of each point of `uav` to the `others`, and their points' to `uav`."""
        own = np.flatnonzero((self._home == uav) & others.any())
        hosts, theirs = np.flatnonzero(others), np.flatnonzero(others[self._home])
        to = hosts[self._table[np.ix_(hosts, own)].argmin(axis=0)] if len(own) else own
        return self._moves(np.r_[own, theirs], np.r_[to, np.full(len(theirs), uav)])

    def _moves(self, points: Ints, to: Ints) -> Moves:
        source, regrets = self._home[points], self._table[to, points]
        weights = self._problem.weights[points]
        losses = weights * self._problem.loss[np.stack([source, to]), points]
        return Moves(points, source, to, regrets, weights, losses).only(regrets < np.inf)


@dataclass(frozen=True, eq=False)
class MoveSets:
    """Sets of one cell's moves, with a bit for each move, in rising order of the load they add."""

    members: Ints
    loads: Floats
    regrets: Floats

    @staticmethod
    def of(moves: Moves, uav: int, room_cost: float, most: int) -> "MoveSets":
        """List the cheapest sets.

        The higher the `room_cost` of a mean point, the more are listed.
        """
        spread = float(np.ptp(MoveSets._cheapest(moves, uav, TRIED).regrets))
        count = min(TRIED * (1 + room_cost / max(spread, room_cost / most, 1e-300)), most)
        return MoveSets._cheapest(moves, uav, int(count))

    @staticmethod
    def _cheapest(moves: Moves, uav: int, count: int) -> "MoveSets":
        members, loads, regrets, most = np.zeros(1, np.int64), np.zeros(1), np.zeros(1), np.inf
        gains = np.where(moves.to == uav, moves.weight, -moves.weight)
        for bit, (gain, regret) in enumerate(zip(gains, moves.regret, strict=True)):
            grown = np.flatnonzero(regrets + regret < most)
            members = np.concatenate([members, members[grown] | 1 << bit])
            loads = np.concatenate([loads, loads[grown] + gain])
            regrets = np.concatenate([regrets, regrets[grown] + regret])
            if len(regrets) > count:
                kept = _least(regrets, count)
                members, loads, regrets = members[kept], loads[kept], regrets[kept]
                most = regrets.max()
        order = np.argsort(loads, kind="stable")
        return MoveSets(members[order], loads[order], regrets[order])

    def filling(
        self, room: Floats, barred: Ints, multiplier: float, scores: Floats, count: int
    ) -> tuple[Ints, Ints]:
        """Find the `count` best pairs of a state and a set that fits the state's `room`.

        If no set fits, the lightest ones are taken. A set makes none of its state's `barred` moves.
        """
        ends = np.searchsorted(self.loads, room, side="right")
        starts = (ends - TRIED).clip(min=0)
        tried = starts[:, None] + np.arange(min(TRIED, len(self.loads)))
        left = room[:, None] - self.loads[tried]
        costs = scores[:, None] + self.regrets[tried] + (multiplier * left if multiplier else 0)
        is_valid = self.members[tried] & barred[:, None] == 0
        fits = is_valid & (left >= 0)
        costs = np.where(fits, costs, np.inf) if fits.any() else np.where(is_valid, -left, np.inf)
        best = _least(costs.ravel(), count)
        best = best[costs.ravel()[best] < np.inf]
        return best // tried.shape[1], tried.ravel()[best]


def _least(values: Floats, count: int) -> Ints:
    if len(values) <= count:
        return np.arange(len(values))
    return np.argpartition(values, count)[:count]
