"""Annealing of whole cells that fill their power caps, where users are left out at a penalty.

The last few points that fit under a cap pose a subset-sum problem, which no descent solves. So the
caps are priced, and each UAV's price follows how often it passes its cap. In a large problem only
the points near a border move, and the UAVs stay where they are.
"""

from dataclasses import dataclass

import numpy as np

from otmodel.engine.candidates import Candidates, at_candidates, least_rows
from otmodel.engine.cap_prices import marginal_costs
from otmodel.heuristics.candidates.metropolis import NOBODY, Data, State, anneal
from otmodel.problem.arrays import Floats, Ints
from otmodel.problem.cells import CellProblem, Cells, cheapest
from otmodel.problem.shares import Shares
from otmodel.runtime.clock import Clock


@dataclass(frozen=True)
class CappedParams:
    """The temperature falls from `hot` to `cold` times a mean point's penalty, over the `batches`.

    Up to `points` points per UAV move, each to one of its `neighbours` cheapest stations, and each
    tries so many `moves` in a batch. A cap's price starts at `stiffness` times its multiplier.
    After a batch it changes by the factor `growth` if the cap is passed, and else by `decay`.
    Balancing aims the share `aim` below its record.
    """

    hot: float = 0.05
    cold: float = 0.002
    batches: int = 100
    points: int = 50
    neighbours: int = 3
    moves: int = 100
    stiffness: float = 3.0
    growth: float = 1.1
    decay: float = 0.95
    aim: float = 0.01


class CappedAnnealing:
    """Anneals valid cells of whole points, whose UAVs are numbered as the candidates are."""

    def __init__(
        self,
        candidates: Candidates,
        rng: np.random.Generator,
        params: CappedParams = CappedParams(),
    ) -> None:
        self._candidates, self._rng, self._params = candidates, rng, params

    @staticmethod
    def suits(candidates: Candidates) -> bool:
        problem = candidates.problem
        is_plain = not (problem.split or problem.cost.has_opening or problem.min_load.any())
        return problem.fills_caps and is_plain

    def cheaper(self, start: Cells, clock: Clock) -> Cells:
        """Find cells of a lower objective, or return the `start`."""
        return cheapest(start, Cells.of(self._candidates.problem, self._run(start, clock, None)))

    def balanced(self, start: Cells, clock: Clock, spare: float) -> Shares:
        """Lower the greatest share of a cap in use, and leave out at most the load `spare`."""
        return self._run(start, clock, spare)

    def _run(self, start: Cells, clock: Clock, spare: float | None) -> Shares:
        candidates, params = self._candidates, self._params
        chosen, shares = candidates.chosen(start.shares)
        problem = candidates.problem.only(chosen)
        cells = Cells.of(problem, shares, start.multipliers[chosen])
        costs, owners = marginal_costs(problem, cells), shares.largest(problem.point_count)
        prices, movers = costs.table(problem), np.arange(problem.point_count)
        penalties = problem.loss[problem.is_rest][0]
        if spare is not None:
            prices[problem.is_rest] = np.inf if spare < problem.weights.min() else penalties / 2
        if len(movers) > params.points * len(chosen):
            own = prices[owners, movers]
            others = np.where(owners == np.arange(len(chosen))[:, None], np.inf, prices).min(axis=0)
            regrets = problem.weights * (others - np.where(own < np.inf, own, 0))
            movers = np.sort(np.argsort(regrets, kind="stable")[: params.points * len(chosen)])
            held = np.setdiff1d(np.arange(len(owners)), movers)
            candidates, sites = Candidates.held(problem.deciding(held, owners[held])), owners
        else:
            sites = chosen[owners]
        data = Data.of(candidates)
        state = State.of(candidates, Shares.whole(sites[movers]), params.neighbours)
        state.neighbours[:] = least_rows(prices[:, movers], state.neighbours.shape[1])
        unit = float(problem.weights[movers] @ penalties[movers]) / len(movers)
        state.penalties[:] = params.stiffness * self._cap_prices(problem, cells, costs.scale)
        record = Cells.of(candidates.problem, Shares.whole(sites[movers])).objective
        if spare is not None:
            is_rest = candidates.problem.is_rest
            data.loss[is_rest] = np.where(data.loss[is_rest] < np.inf, 0.0, np.inf)
            data.max_load[is_rest] = spare
            data, record = data._replace(balances=True), np.inf
        found = self._cooled(candidates, data, state, unit, record, clock)
        if found is None:
            return start.shares
        if sites is not owners:
            return Shares.whole(found)
        owners[movers] = found
        return at_candidates(Shares.whole(owners), chosen)

    def _cooled(
        self,
        candidates: Candidates,
        data: Data,
        state: State,
        unit: float,
        record: float,
        clock: Clock,
    ) -> Ints | None:
        """Cool, faster if time is short. Return each point's candidate at the last new record."""
        params, problem, seconds, best = self._params, candidates.problem, clock.remaining, None
        size, stiffest = len(data.weights), np.log(state.penalties).mean()
        for batch in range(params.batches):
            if clock.should_stop():
                break
            progress = (
                max(batch, (1 - clock.remaining / seconds) * params.batches - 1) / params.batches
            )
            draws = self._rng.random((params.moves * size, 3))
            temperature = unit * params.hot * (params.cold / params.hot) ** progress
            rises = self._rng.exponential(temperature, len(draws))
            sites, is_over = np.full(size, NOBODY), np.zeros(len(state.chosen), np.bool_)
            anneal(data, state, draws, rises, record, sites, is_over)
            if sites[0] != NOBODY and data.balances:
                best, record = sites, 1 / (1 - params.aim)
                worst = (problem.powers(Shares.whole(sites)) / problem.max_power).max()
                data.max_power[:] = problem.max_power * max(worst, 1e-100) / record
            elif sites[0] != NOBODY:
                best, record = sites, problem.objective(Shares.whole(sites))
            state.penalties[:] *= np.where(is_over, params.growth, params.decay)
            if data.balances:  # some cap is always passed, so only the prices' ratios may change
                state.penalties[:] *= np.exp(stiffest - np.log(state.penalties).mean())
        return best

    @staticmethod
    def _cap_prices(problem: CellProblem, cells: Cells, scales: Floats) -> Floats:
        """Estimate what each station would gain if its cap, or else its load limit, doubled."""
        by_load = problem.loss[problem.is_rest][0] @ problem.weights / problem.uav_count
        with np.errstate(divide="ignore", invalid="ignore"):
            by_cap = scales / problem.cost(cells.loads) * problem.max_power
        return np.where(np.isfinite(by_cap), by_cap, by_load).clip(by_load / 100, by_load)
