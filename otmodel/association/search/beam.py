"""Round split cells to whole points under tight load limits, by beam search.

At a split optimum, with the multipliers λ of the limits in its prices, whole cells cost more by

    Σ regrets of the points away from their cheapest UAV  +  Σ_i λ_i·(room left in cell i)

and by terms of second order. So each full cell poses a subset-sum problem, in points that it shares
with its neighbours, and a local search, which moves few points at once, leaves much room unused.

Here the cells are closed one at a time, those with room last. A state of the beam has decided the
moves of the closed cells. It is extended by the sets of moves that just fill the next cell, which
are looked up in a list sorted by load, as in the method of Horowitz and Sahni (1974).
"""

from dataclasses import dataclass, replace

import numpy as np

from otmodel.lagrangian.marginal import MarginalCosts
from otmodel.lagrangian.pricing import prices_whole_points
from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.problem.cells import CellProblem, Cells
from otmodel.problem.shares import Shares
from otmodel.runtime.clock import Clock

# The search reads whole tables, with no look at the clock.
MOST_PAIRS = 2_000_000
# A cell is closed with its cheapest moves, one for each bit of an integer.
MOST_MOVES = 48
# A state tries so many sets of moves, out of a list of at most so many for each place in the beam.
TRIED, SETS_PER_STATE = 48, 40
# So many extensions for each place in the beam are scored in full.
SCORED = 4
# A cell is tight if it has room for fewer mean points than this.
TIGHT = 2.0
# If the room that was left unused is lacking in the last cells, all multipliers are raised by these
# multiples of a user's mean cost. That changes no regret.
SURCHARGES = (0, 8, 64)
# A user outside a load range costs this multiple of the highest price.
OVERLOAD_FACTOR = 100
# Loads keep this share inside a limit, since running totals gather rounding errors.
LIMIT_MARGIN = 1e-12


def is_packing(problem: CellProblem, cells: Cells) -> bool:
    """Whether whole points of unequal weight fill some cell to its limit."""
    if problem.is_capped or problem.uav_count < 2 or problem.loss.size > MOST_PAIRS:
        return False
    return prices_whole_points(problem) and bool(_are_tight(problem, cells).any())


def beam_search(problem: CellProblem, split: Cells, width: int, clock: Clock) -> Cells:
    """Whole cells near the local optimum `split`, which needs its `exact_multipliers`.

    They may pass a limit, and then have an infinite power. With no time, they are just rounded.
    """
    price = problem.cost.power(split.loads, split.loss_sums).sum() / split.loads.sum()
    home, is_limited = split.shares.largest(problem.point_count), problem.max_load < np.inf
    found = Cells.of(problem, Shares.whole(home), split.multipliers)
    for surcharge in SURCHARGES if is_limited.all() else SURCHARGES[:1]:
        priced = replace(split, multipliers=split.multipliers + surcharge * price)
        overload_price = OVERLOAD_FACTOR * (priced.multipliers.max() + price)
        if (uavs := _search(_Scorer(problem, priced, overload_price), home, width, clock)) is None:
            break
        found = Cells.of(problem, Shares.whole(uavs), split.multipliers)
        if not (found.loads > problem.max_load)[split.multipliers == 0].any():
            break
    return found


def _search(scorer: "_Scorer", home: Ints, width: int, clock: Clock) -> Ints | None:
    """Each point's UAV in the best state, or None if the time is up or no state is left."""
    problem, multipliers = scorer.problem, scorer.split.multipliers
    table, start = _Regrets(problem, scorer.split, home), Cells.of(problem, Shares.whole(home))
    is_open, uavs = np.ones(problem.uav_count, np.bool_), home[None].astype(np.int16)
    likely, totals = table.next_cheapest(), np.stack([start.loads, start.loss_sums])[:, :, None]
    regrets, scores = np.zeros(1), np.zeros(1)
    for uav in _closing_order(likely, scorer.is_tight, int(multipliers.argmin())):
        if clock.should_stop():
            return None
        is_open[uav] = False
        own = table.between(uav, is_open).cheapest(MOST_MOVES)
        sets = _Sets.of(own, uav, multipliers[uav] * problem.weights.mean(), SETS_PER_STATE * width)
        barred = (uavs[:, own.point] != own.source) @ (1 << np.arange(len(own.point)))
        room = scorer.limits[uav] - totals[0, uav]
        state, chosen = sets.filling(room, barred, multipliers[uav], scores, SCORED * width)
        if len(state) == 0:
            return None
        made, totals = own.unpacked(sets.members[chosen]), totals[:, :, state]
        touched, changes = own.changes(made)
        totals[:, touched] += changes
        regrets = regrets[state] + sets.regrets[chosen] + scorer.remainder(uav, totals)
        scores = regrets + scorer.estimate(likely, is_open, totals)
        kept = _best_distinct(scores, totals[0, is_open & scorer.is_tight], width)
        totals, regrets, scores = totals[:, :, kept], regrets[kept], scores[kept]
        uavs = uavs[state[kept]]
        uavs[:, own.point] = np.where(made[:, kept].T, own.to, uavs[:, own.point])
    return np.asarray(uavs[0], dtype=np.int64)


def _are_tight(problem: CellProblem, cells: Cells) -> Bools:
    return np.asarray(problem.max_load - cells.loads < TIGHT * problem.weights.mean())


def _prices(problem: CellProblem, cells: Cells) -> Floats:
    scale, offset = MarginalCosts.at(problem, cells)
    return np.where(problem.allowed, scale[:, None] * problem.loss + offset[:, None], np.inf)


def exact_multipliers(problem: CellProblem, split: Cells) -> Floats:
    """What it costs to pass a user from each cell on to one with room, by shortest paths."""
    shares, count = split.shares, problem.uav_count
    prices = _prices(problem, replace(split, multipliers=np.zeros(count)))
    rises = np.full((count, count), np.inf)
    np.minimum.at(rises, shares.uav, (prices[:, shares.point] - prices[shares.uav, shares.point]).T)
    has_room = split.loads < problem.max_load * (1 - 1e-8)
    paths = np.where(has_room, 0.0, np.inf)
    for _ in range(count):
        before, paths = paths, np.minimum(paths, (rises + paths).min(axis=1)).clip(min=0)
        if (paths >= before * (1 - 1e-9)).all():
            break
    return np.where(
        paths < np.inf, paths, split.multipliers.clip(min=0) * (problem.max_load < np.inf)
    )


@dataclass(frozen=True, eq=False)
class _Moves:
    """Each `point` may go from its `source` to the UAV `to`, at a `regret` in watts.

    `losses` (2 × m) are its loss sums at the two.
    """

    point: Ints
    source: Ints
    to: Ints
    regret: Floats
    weight: Floats
    losses: Floats

    def only(self, kept: Bools | Ints) -> "_Moves":
        return _Moves(*(values[..., kept] for values in vars(self).values()))

    def between(self, uav: int, others: Bools) -> "_Moves":
        """The moves from `uav` to one of the `others`, and back."""
        leaves, enters = self.source == uav, self.to == uav
        return self.only((leaves & others[self.to]) | (enters & others[self.source]))

    def cheapest(self, count: int) -> "_Moves":
        return self.only(np.argsort(self.regret, kind="stable")[:count])

    def unpacked(self, sets: Ints) -> Bools:
        """Which moves each of the `sets` makes (m × sets)."""
        return np.asarray((sets >> np.arange(len(self.point))[:, None]) & 1 == 1)

    def changes(self, made: Bools) -> tuple[Ints, Floats]:
        """The UAVs concerned, and what each set adds to their loads and to their loss sums."""
        uavs = np.union1d(self.source, self.to)
        leaves, enters = uavs[:, None] == self.source, uavs[:, None] == self.to
        loads = enters * self.weight - leaves * self.weight
        loss_sums = enters * self.losses[1] - leaves * self.losses[0]
        return uavs, np.stack([loads, loss_sums]) @ made.astype(np.float64)


class _Regrets:
    """The regret of each pair, for points that start at `home`."""

    def __init__(self, problem: CellProblem, split: Cells, home: Ints) -> None:
        prices, points = _prices(problem, split), np.arange(len(home))
        self._problem, self._home = problem, home
        self._table = problem.weights * (prices - prices[home, points])
        self._table[home, points] = np.inf

    def next_cheapest(self) -> _Moves:
        """The best move of each point."""
        return self._moves(np.arange(len(self._home)), self._table.argmin(axis=0))

    def between(self, uav: int, others: Bools) -> _Moves:
        """For each point of `uav` its best move to one of the `others`, and theirs to `uav`."""
        own = np.flatnonzero((self._home == uav) & others.any())
        hosts, theirs = np.flatnonzero(others), np.flatnonzero(others[self._home])
        to = hosts[self._table[np.ix_(hosts, own)].argmin(axis=0)] if len(own) else own
        return self._moves(np.r_[own, theirs], np.r_[to, np.full(len(theirs), uav)])

    def _moves(self, points: Ints, to: Ints) -> _Moves:
        source, regrets = self._home[points], self._table[to, points]
        weights = self._problem.weights[points]
        losses = weights * self._problem.loss[np.stack([source, to]), points]
        return _Moves(points, source, to, regrets, weights, losses).only(regrets < np.inf)


@dataclass(frozen=True, eq=False)
class _Sets:
    """Sets of one cell's moves, with a bit for each move, in rising order of the load they add."""

    members: Ints
    loads: Floats
    regrets: Floats

    @staticmethod
    def of(moves: _Moves, uav: int, room_cost: float, most: int) -> "_Sets":
        """The cheapest sets. The higher the `room_cost` of a mean point, the more of them."""
        spread = float(np.ptp(_Sets._cheapest(moves, uav, TRIED).regrets))
        count = min(TRIED * (1 + room_cost / max(spread, room_cost / most, 1e-300)), most)
        return _Sets._cheapest(moves, uav, int(count))

    @staticmethod
    def _cheapest(moves: _Moves, uav: int, count: int) -> "_Sets":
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
        return _Sets(members[order], loads[order], regrets[order])

    def filling(
        self, room: Floats, barred: Ints, multiplier: float, scores: Floats, count: int
    ) -> tuple[Ints, Ints]:
        """The `count` best pairs of a state and a set that fits its `room`, or else is among the
        lightest. The set makes none of the state's `barred` moves."""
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


class _Scorer:
    """What states cost besides their regrets. `totals` are their M and A (2 × K × states)."""

    def __init__(self, problem: CellProblem, split: Cells, overload_price: float) -> None:
        self.problem, self.split, self._overload_price = problem, split, overload_price
        self._costs, self.is_tight = MarginalCosts.at(problem, split), _are_tight(problem, split)
        self.limits = problem.max_load * (1 - LIMIT_MARGIN)

    def remainder(self, uav: int, totals: Floats) -> Floats:
        """The power of `uav` and its penalty, less the linear part, which is in the regrets."""
        problem, (loads, loss_sums) = self.problem, totals[:, uav]
        linear = self._costs.scale[uav] * loss_sums + self._costs.offset[uav] * loads
        outside = np.maximum(loads - self.limits[uav], problem.min_load[uav] - loads).clip(min=0)
        power = problem.cost[uav].power(loads.clip(min=0), loss_sums)
        return np.asarray(power - linear + self._overload_price * outside)

    def estimate(self, moves: _Moves, is_open: Bools, totals: Floats) -> Floats:
        """What the open cells will cost, as far as it differs between the states."""
        estimate = np.zeros(totals.shape[2])
        for uav in np.flatnonzero(is_open & (totals[0] != totals[0, :, :1]).any(axis=1)).tolist():
            if self.is_tight[uav]:
                estimate += self._refilling(moves.between(uav, is_open), uav, totals[0, uav])
            else:
                estimate += self.remainder(uav, totals)
        return estimate

    def _refilling(self, moves: _Moves, uav: int, loads: Floats) -> Floats:
        """The least cost of fractional moves that bring `loads` to the limit, or of unused room."""
        excess, multiplier = loads - self.limits[uav], self.split.multipliers[uav]
        rates = (moves.regret / moves.weight).clip(min=0)
        order, curves = np.argsort(rates, kind="stable"), []
        for is_usable in (moves.source == uav, (moves.to == uav) & (rates < multiplier)):
            used = order[is_usable[order]]
            weights = np.concatenate([[0], moves.weight[used]])
            curves.append((weights.cumsum(), (weights * np.append(0, rates[used])).cumsum()))
        shedding, filling = curves
        unused = multiplier * (-excess - filling[0][-1]).clip(min=0)
        overload = self._overload_price * (excess - shedding[0][-1]).clip(min=0)
        moved = np.interp(excess, *shedding) + np.interp(-excess, *filling)
        return np.asarray(moved + unused + overload)


def _closing_order(moves: _Moves, is_tight: Bools, loosest: int) -> list[int]:
    """The reverse of a maximum adjacency order, so that each cell has cheap moves at its turn."""
    count = len(is_tight)
    cheap = moves.cheapest(MOST_MOVES * count // 4)
    links = np.zeros((count, count))
    np.add.at(links, (cheap.source, cheap.to), np.linspace(1, 0, len(cheap.point)) ** 2)
    links += links.T
    order: list[int] = []
    adjacency = np.where(is_tight, 0, 1 + links.sum())
    adjacency[loosest] += 1
    for _ in range(count):
        order.append(int(adjacency.argmax()))
        adjacency += links[order[-1]]
        adjacency[order[-1]] = -np.inf
    return order[::-1]


def _least(values: Floats, count: int) -> Ints:
    if len(values) <= count:
        return np.arange(len(values))
    return np.argpartition(values, count)[:count]


def _best_distinct(scores: Floats, loads: Floats, count: int) -> Ints:
    """The best states, in order. Of those with equal `loads`, and so one future, only the first."""
    order = np.argsort(scores, kind="stable")
    if len(loads) == 0:
        return order[:count]
    keys = np.sqrt(np.arange(len(loads)) + np.pi) @ loads[:, order]
    firsts = np.unique(np.rint(keys / (1e-12 * np.abs(keys).max() or 1)), return_index=True)[1]
    return order[np.sort(firsts)[:count]]
