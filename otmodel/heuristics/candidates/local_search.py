"""Good candidates and their cells, by iterated swap search.

In a p-median problem the swaps are exact. Otherwise they alternate with Lemma 1 cells: each UAV
keeps its marginal cost while it moves nearby, and only a perturbation takes it far. Small cells of
whole points are annealed instead. With opening costs, UAVs are also added and grounded.
"""

import numpy as np

from otmodel.engine.candidates import Candidates, at_candidates
from otmodel.engine.cap_prices import marginal_costs
from otmodel.engine.marginal import MarginalCosts, cheapest_uavs
from otmodel.heuristics.candidates.annealing import HOT, WARM, Annealing
from otmodel.heuristics.candidates.capped import CappedAnnealing
from otmodel.heuristics.candidates.swaps import GROUNDED, SwapTable, swap_search
from otmodel.heuristics.cells.lemma1 import improve, lemma1_cells, with_fewer_uavs
from otmodel.location.starts import draw
from otmodel.problem.arrays import Floats, Ints
from otmodel.problem.cells import Cells, cheapest, no_cells
from otmodel.runtime.job import Job

# The search ends after this many perturbations in a row that gain nothing. With a load cost it
# goes on for one more per UAV, since the bound then leads to few solutions.
PATIENCE = 4
# The number of UAVs grows by this factor in a first search. A swap search has some on the ground.
GROWTH, SPARE = 1.3, 4
# An alternation ends at this gain.
CONVERGED = 1e-4
# Marginal costs are kept in this range, so that no price is NaN.
LEAST_SCALE, LARGEST_COST = 1e-100, 1e100


class LocalSearch:
    """Improves cells whose UAVs are numbered as the candidates are."""

    def __init__(
        self, candidates: Candidates, job: Job, rng: np.random.Generator | None = None
    ) -> None:
        self._candidates, self._job = candidates, job
        self._problem, self._optional = candidates.problem, np.flatnonzero(candidates.optional)
        self._rng = rng or np.random.default_rng(job.options.seed)

    def iterated(self, start: Cells) -> Cells:
        """Find cells that are no worse than `start`, which is invalid if no solution is known."""
        job, best = self._job, start
        if start.is_valid:
            chosen, _ = self._candidates.chosen(start.shares)
            best = cheapest(start, self._cells_at(chosen))
        if not best.is_valid or (best.objective > 0 and not job.clock.should_stop()):
            best = cheapest(best, self._from_scratch())
        if self._candidates.has_opening:
            return self._alternated(best)  # prices find the right number sooner than annealing
        return self.improved(self._alternated(best), is_rough=True)

    def _from_scratch(self) -> Cells:
        """Swap from random candidates. With opening costs, try more for as long as that pays."""
        candidates, branch = self._candidates, self._candidates.branch
        required, order = np.flatnonzero(branch.required), self._rng.permutation(branch.open)
        chosen, best, failures = required, no_cells(self._problem), 0
        size = min(max(branch.owed, 1), branch.vacancies)
        while True:
            vacant = order[~np.isin(order, chosen)]
            chosen = np.append(chosen, vacant[: len(required) + size - len(chosen)])
            chosen = self._by_losses(chosen, self._optional)
            found = self._cells_at(chosen)
            failures = failures + 1 if best.is_valid and found.objective >= best.objective else 0
            best = cheapest(best, found)
            is_late = best.is_valid and self._job.clock.should_stop()
            if size >= branch.vacancies or failures == 2 or is_late or candidates.is_p_median:
                return best
            size = min(max(size + 1, int(GROWTH * size)), branch.vacancies)

    def improved(self, best: Cells, is_rough: bool = False) -> Cells:
        """Anneal where that suits, and otherwise perturb a fixed number while that gains."""
        candidates, clock = self._candidates, self._job.clock
        if not 0 < best.objective < np.inf or clock.should_stop():
            return best
        self._job.log.report(best.objective, of=best.shares)
        if CappedAnnealing.suits(candidates):
            best = self._perturbations(best)
            return CappedAnnealing(candidates, self._rng).cheaper(best, clock)
        if Annealing.suits(candidates):
            return Annealing(candidates, self._rng).run(best, HOT if is_rough else WARM, clock)
        return self._perturbations(best)

    def _perturbations(self, best: Cells) -> Cells:
        candidates, clock, failures = self._candidates, self._job.clock, 0
        if candidates.branch.is_decided or candidates.has_opening:
            return best
        patience = PATIENCE + (0 if candidates.is_p_median else candidates.expected)
        while failures < patience and best.objective > 0 and not clock.should_stop():
            found = self.descent(self._perturbed(best), self._optional)
            failures = 0 if found.objective < (1 - CONVERGED) * best.objective else failures + 1
            best = cheapest(best, found)
            self._job.log.report(best.objective, of=best.shares)
        return best

    def descent(self, chosen: Ints, entering: Ints) -> Cells:
        """Descend from the `chosen` candidates to a local optimum, by swaps with the `entering`."""
        if self._candidates.is_p_median:
            return self._cells_at(self._by_losses(chosen, entering))
        return self._alternated(self._cells_at(chosen))

    def _cells_at(self, chosen: Ints) -> Cells:
        candidates, job = self._candidates, self._job
        if candidates.is_p_median:
            return candidates.nearest_cells(chosen)
        problem = candidates.at(chosen)
        if not problem.allowed.any(axis=0).all():
            return no_cells(self._problem)
        return self._lifted(lemma1_cells(problem, job.clock, job.workers), chosen)

    def _lifted(self, cells: Cells, chosen: Ints) -> Cells:
        if not cells.is_valid:
            return no_cells(self._problem)
        multipliers = np.zeros(len(self._candidates))
        multipliers[chosen] = cells.multipliers
        return Cells.of(self._problem, at_candidates(cells.shares, chosen), multipliers)

    def _alternated(self, best: Cells) -> Cells:
        """Alternate swaps at marginal costs with Lemma 1 cells."""
        candidates, job = self._candidates, self._job
        if candidates.has_opening and best.is_valid and not candidates.is_p_median:
            chosen, shares = candidates.chosen(best.shares)
            part = self._problem.only(chosen)
            cells = Cells.of(part, shares, best.multipliers[chosen])
            best = self._lifted(with_fewer_uavs(part, cells, job.clock, job.workers), chosen)
        while 0 < best.objective < np.inf and not candidates.is_p_median:
            chosen, shares = candidates.chosen(best.shares)
            movable = np.flatnonzero(candidates.optional[chosen])
            if len(movable) == 0 or job.clock.should_stop():
                break
            cells = Cells.of(candidates.at(chosen), shares, best.multipliers[chosen])
            costs = self._marginal_costs(chosen, cells)
            # A candidate is for the UAV that has the least loss where the candidate has its own.
            near = candidates.table[np.ix_(chosen[movable], candidates.home_points[self._optional])]
            largest_price = costs.scale.max() * candidates.largest_loss + abs(costs.offset).max()
            table = self._table(largest_price)
            movers = movable[near.argmin(axis=0)]
            moved, _ = swap_search(table, chosen, self._optional, job.clock, costs, movers)
            problem = candidates.at(moved)
            if (moved == chosen).all() or not problem.allowed.any(axis=0).all():
                break
            if not Cells.of(problem, shares).is_valid:
                found = self._cells_at(moved)
            else:
                improved = improve(problem, shares, job.clock, job.workers, cells.multipliers)
                found = self._lifted(improved, moved)
            has_converged = found.objective > (1 - CONVERGED) * best.objective
            best = cheapest(best, found)
            if has_converged:
                break
        return best

    def _marginal_costs(self, chosen: Ints, cells: Cells) -> MarginalCosts:
        problem = self._candidates.problem.only(chosen)
        scale, offset = (np.nan_to_num(part) for part in marginal_costs(problem, cells))
        costs = MarginalCosts(scale.clip(LEAST_SCALE, LARGEST_COST), offset.clip(max=LARGEST_COST))
        if problem.is_rest.any():
            costs.offset[problem.is_rest] = cheapest_uavs(problem, costs, self._job.workers)[1]
        return costs

    def _by_losses(self, chosen: Ints, entering: Ints) -> Ints:
        """Swap candidates for the least sum of losses and opening costs.

        Unless it is a p-median problem, their number stays and nobody is left out.
        """
        candidates, clock = self._candidates, self._job.clock
        if not candidates.is_p_median:
            is_rest = self._problem.is_rest[chosen]
            load = self._problem.weights.sum() / max((~is_rest).sum(), 1)
            scale = float(np.median(self._problem.cost(load)).clip(LEAST_SCALE, LARGEST_COST))
            table = self._table(candidates.largest_loss, 1 / scale)
            costs = MarginalCosts(np.ones(len(chosen)), np.where(is_rest, np.inf, 0.0))
            return swap_search(table, chosen, entering, clock, costs)[0]
        table = self._table(candidates.largest_loss)
        if not candidates.has_opening:
            return swap_search(table, chosen, entering, clock)[0]
        while True:
            spare = np.full(min(len(chosen) + SPARE, candidates.count - len(chosen)), GROUNDED)
            slots = swap_search(table, np.r_[chosen, spare], np.r_[entering, GROUNDED], clock)[0]
            chosen = slots[slots != GROUNDED] if (slots != GROUNDED).any() else chosen
            if len(chosen) < len(slots) or len(slots) == candidates.count:
                return chosen

    def _table(self, largest_price: float, per_cost: float = 1.0) -> SwapTable:
        """Make the table for a swap search, in which an opening cost counts `per_cost` times.

        To reach one more point outweighs all other prices, unless it is very light.
        """
        candidates, weights = self._candidates, self._problem.weights
        opening = per_cost * self._problem.cost.opening
        penalty = float(2 * largest_price * len(weights) ** 2 + 2 * opening.max() / weights.min())
        return SwapTable(candidates.table, weights, penalty or 1.0, candidates.required, opening)

    def _perturbed(self, cells: Cells) -> Ints:
        """Move a UAV of little power to the best vacant candidate for a point of much power."""
        candidates, shares = self._candidates, cells.shares
        chosen, _ = candidates.chosen(shares)
        powers = self._problem.powers(shares)
        movable = np.flatnonzero(candidates.optional[chosen])
        vacant = np.setdiff1d(self._optional, chosen)
        point = shares.point[self._one_of_the_largest(powers[shares.uav])]
        uav = movable[self._one_of_the_largest(-powers[chosen[movable]])]
        chosen[uav] = vacant[candidates.table[vacant, point].argmin()]
        return np.sort(chosen)

    def _one_of_the_largest(self, values: Floats) -> int:
        """Draw the index of a large value. Its odds are the square of its rank from the lowest."""
        odds = np.arange(1.0, len(values) + 1) ** 2
        return int(np.argsort(values, kind="stable")[draw(odds, self._rng)])
