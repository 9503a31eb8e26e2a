"""Round split cells to whole points under tight load limits, by beam search.

At a split optimum, with the multipliers λ of the limits in its prices, whole cells cost more by

    Σ regrets of the points away from their cheapest UAV  +  Σ_i λ_i·(room left in cell i)

and by terms of second order. So each full cell poses a subset-sum problem, in points that it shares
with its neighbours, and a local search, which moves few points at once, leaves much room unused.

Here the cells are closed one at a time, those with room last. A state of the beam has decided the
moves of the closed cells. It is extended by the sets of moves that just fill the next cell.
"""

from dataclasses import replace

import numpy as np

from otmodel.engine.marginal import MarginalCosts
from otmodel.engine.subproblem.pricing import prices_whole_points
from otmodel.heuristics.cells.move_sets import Moves, MoveSets, Regrets
from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.problem.cells import CellProblem, Cells
from otmodel.problem.shares import Shares
from otmodel.runtime.clock import Clock

# The search reads whole tables, with no look at the clock.
MOST_PAIRS = 2_000_000
# A cell is closed with its cheapest moves, one for each bit of an integer.
MOST_MOVES = 48
# A cell lists at most this many sets of moves for each place in the beam.
SETS_PER_STATE = 40
# This many extensions are scored in full for each place in the beam.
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
    """Tell whether whole points of unequal weight fill some cell to its limit."""
    if problem.is_capped or problem.uav_count < 2 or problem.loss.size > MOST_PAIRS:
        return False
    return prices_whole_points(problem) and bool(_are_tight(problem, cells).any())


def beam_search(problem: CellProblem, split: Cells, width: int, clock: Clock) -> Cells:
    """Find whole cells near the local optimum `split`, which needs its `exact_multipliers`.

    The cells may pass a limit, and are then invalid. If there is no time, `split` is just rounded.
    """
    price = problem.objective_at(split) / split.loads.sum()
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
    """Find each point's UAV in the best state. Return None if the time or the states run out."""
    problem, multipliers = scorer.problem, scorer.split.multipliers
    table, start = Regrets(problem, scorer.split, home), Cells.of(problem, Shares.whole(home))
    is_open, uavs = np.ones(problem.uav_count, np.bool_), home[None].astype(np.int16)
    likely, totals = table.next_cheapest(), np.stack([start.loads, start.loss_sums])[:, :, None]
    regrets, scores = np.zeros(1), np.zeros(1)
    for uav in _closing_order(likely, scorer.is_tight, int(multipliers.argmin())):
        if clock.should_stop():
            return None
        is_open[uav] = False
        own = table.between(uav, is_open).cheapest(MOST_MOVES)
        room_cost = multipliers[uav] * problem.weights.mean()
        sets = MoveSets.of(own, uav, room_cost, SETS_PER_STATE * width)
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


class _Scorer:
    """Computes what states cost besides regrets. `totals` are their M and A (2 × K × states)."""

    def __init__(self, problem: CellProblem, split: Cells, overload_price: float) -> None:
        self.problem, self.split, self._overload_price = problem, split, overload_price
        self._costs, self.is_tight = MarginalCosts.at(problem, split), _are_tight(problem, split)
        self.limits = problem.max_load * (1 - LIMIT_MARGIN)

    def remainder(self, uav: int, totals: Floats) -> Floats:
        """Compute the term of `uav` and its penalty, less the linear part that the regrets hold."""
        problem, (loads, loss_sums) = self.problem, totals[:, uav]
        linear = self._costs.scale[uav] * loss_sums + self._costs.offset[uav] * loads
        outside = np.maximum(loads - self.limits[uav], problem.min_load[uav] - loads).clip(min=0)
        objective = problem.cost[uav].objective_at(loads.clip(min=0), loss_sums)
        return np.asarray(objective - linear + self._overload_price * outside)

    def estimate(self, moves: Moves, is_open: Bools, totals: Floats) -> Floats:
        """Estimate what the open cells will cost, as far as it differs between the states."""
        estimate = np.zeros(totals.shape[2])
        for uav in np.flatnonzero(is_open & (totals[0] != totals[0, :, :1]).any(axis=1)).tolist():
            if self.is_tight[uav]:
                estimate += self._refilling(moves.between(uav, is_open), uav, totals[0, uav])
            else:
                estimate += self.remainder(uav, totals)
        return estimate

    def _refilling(self, moves: Moves, uav: int, loads: Floats) -> Floats:
        """Price the fractional moves that bring `loads` to the limit, and any room left."""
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


def _closing_order(moves: Moves, is_tight: Bools, loosest: int) -> list[int]:
    """Reverse a maximum adjacency order, so that each cell has cheap moves at its turn."""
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


def _best_distinct(scores: Floats, loads: Floats, count: int) -> Ints:
    """Rank the best states.

    States with equal `loads` have one future, so only the first is kept.
    """
    order = np.argsort(scores, kind="stable")
    if len(loads) == 0:
        return order[:count]
    keys = np.sqrt(np.arange(len(loads)) + np.pi) @ loads[:, order]
    firsts = np.unique(np.rint(keys / (1e-12 * np.abs(keys).max() or 1)), return_index=True)[1]
    return order[np.sort(firsts)[:count]]
