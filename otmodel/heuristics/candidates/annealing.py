"""Simulated annealing on the candidates and the cells together.

Where a cell has few points, each is a large part of its load. Marginal costs then mislead, and an
alternation stops at the first packing that it finds. The moves here are costed exactly.
"""

import numpy as np

from otmodel.engine.candidates import Candidates, least_rows
from otmodel.heuristics.candidates.metropolis import NOBODY, Data, State, anneal
from otmodel.problem.cells import Cells, cheapest
from otmodel.problem.shares import Shares
from otmodel.runtime.clock import Clock

# With more points than this in a mean cell, marginal costs do better.
LARGEST_CELL = 100
# Temperatures are shares of a mean cell's objective. Cooling begins HOT from a rough start and WARM
# from a good one, and reaches COLD after BATCHES batches of moves.
HOT, WARM, COLD, BATCHES = 0.15, 0.04, 0.004, 80
# A point may join its NEIGHBOURS UAVs of least loss, which are found anew for each batch. A batch
# has MOVES_PER_POINT moves for each point, and at most MOST_MOVES.
NEIGHBOURS, MOVES_PER_POINT, MOST_MOVES = 5, 100, 500_000
# After a batch, a UAV's penalty changes by the first factor if it breaks a rule, else the second.
PENALTY_GROWTH, PENALTY_DECAY = 1.15, 0.97


class Annealing:
    """Anneals cells whose UAVs are numbered as the candidates are."""

    def __init__(self, candidates: Candidates, rng: np.random.Generator) -> None:
        self._candidates, self._rng = candidates, rng
        self._data = Data.of(candidates)

    @staticmethod
    def suits(candidates: Candidates) -> bool:
        problem = candidates.problem
        is_coarse = not problem.split and problem.point_count <= LARGEST_CELL * candidates.expected
        can_move = candidates.expected > 1 and candidates.optional.any() and problem.tolls is None
        return bool(is_coarse and can_move and not candidates.is_p_median)

    def run(self, start: Cells, hottest: float, clock: Clock, batches: int = BATCHES) -> Cells:
        """Cool from `start`, faster if time is short, and return the best cells met."""
        data, state = self._data, State.of(self._candidates, start.shares, NEIGHBOURS)
        best, seconds, size = start, clock.remaining, len(data.weights)
        unit = self._candidates.running.objective_at(start) / len(state.chosen)
        state.penalties[:] = start.objective / len(state.chosen)
        for batch in range(batches):
            if clock.should_stop():
                break
            progress = max(batch / batches, 1 - clock.remaining / seconds - 1 / batches)
            state.neighbours[:] = least_rows(data.loss[state.chosen], state.neighbours.shape[1])
            draws = self._rng.random((min(MOVES_PER_POINT * size, MOST_MOVES), 3))
            temperature = unit * hottest * (COLD / hottest) ** progress
            rises = self._rng.exponential(temperature, len(draws))
            sites, is_over = np.full(size, NOBODY), np.zeros(len(state.chosen), np.bool_)
            anneal(data, state, draws, rises, best.objective, sites, is_over)
            if sites[0] != NOBODY:
                best = cheapest(best, Cells.of(self._candidates.problem, Shares.whole(sites)))
            state.penalties[:] *= np.where(is_over, PENALTY_GROWTH, PENALTY_DECAY)
        return best
