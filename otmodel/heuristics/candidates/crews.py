"""Selections that keep the rules on flying: a depth-first construction, and a search among those.

The construction takes the candidate that is liked best, adds what the rules then want, and goes
back where they rule that out. The search moves, adds and grounds one UAV at a time, in the order of
the gains that marginal costs promise. A perturbation insists on one new candidate, and builds the
selection again around it.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from otmodel.engine.candidates import Candidates
from otmodel.engine.choice import Branch
from otmodel.engine.flight_rules import narrowed
from otmodel.heuristics.candidates.local_search import LocalSearch
from otmodel.heuristics.cells.lemma1 import improve, lemma1_cells
from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.problem.cells import CellProblem, Cells, cheapest, no_cells
from otmodel.problem.shares import Shares
from otmodel.runtime.job import Job

# A plan must be this share better to count as a gain.
LEAST_GAIN = 1e-7


@dataclass(frozen=True)
class CrewParams:
    """A descent solves the cells of up to `tries` moves in a row, of the `moves` that promise most.

    A UAV moves to one of its `neighbours`, and gains are estimated on so many `points`. The search
    ends after `patience` perturbations per UAV that gain nothing. One that is within the share
    `drift` of the best is perturbed next. A construction visits at most `nodes` per vacancy.
    """

    tries: int = 4
    moves: int = 200
    neighbours: int = 40
    points: int = 1000
    patience: float = 6.0
    drift: float = 0.02
    nodes: int = 20


@dataclass(frozen=True, eq=False)
class Crew:
    """The stations that `fly` within the rules, and their `cells`, which may be invalid.

    The lower `rank` is better. It starts with 0 for valid cells, 1 for those that pass a limit, and
    2 if some point has no link.
    """

    flies: Bools
    cells: Cells
    rank: tuple[int, float]

    def beats(self, other: "Crew | None", by: float = LEAST_GAIN) -> bool:
        return other is None or self.rank < (other.rank[0], other.rank[1] * (1 - by))


class CrewSearch(LocalSearch):
    """Improves cells within any `rules` of the candidates. It stops at the job's target."""

    def __init__(
        self,
        candidates: Candidates,
        job: Job,
        rng: np.random.Generator | None = None,
        params: CrewParams = CrewParams(),
    ) -> None:
        super().__init__(candidates, job, rng)
        self._params, self._known = params, dict[bytes, Crew]()
        self.best, (self._points, self._weights) = no_cells(self._problem), self._sampled()

    def around(self, liked: Floats, size: int, branch: Branch | None = None) -> Crew | None:
        """Descend from a selection of about `size` stations that are `liked`, or else greedy."""
        flies = self.constructed(liked, size, branch)
        return None if flies is None else self._descended(self._crew(flies))

    def descended(self, flies: Bools) -> Crew | None:
        """Descend from these stations, unless they break a rule."""
        return self._descended(self._crew(flies)) if self._candidates.allows(flies) else None

    def perturbed(self, crew: Crew | None, patience: float | None = None) -> Cells:
        """Perturb and descend until that no longer gains, and return the best cells so far.

        With no valid cells yet, it goes on for longer.
        """
        params, best, failures = self._params, crew, 0
        patience = (params.patience if patience is None else patience) * self._candidates.expected
        patience = min(patience, len(self._optional))
        while failures < patience * (1 if self.best.is_valid else 4) and not self._is_done():
            found = self.around(*self._liking(crew))
            failures = 0 if found and found.beats(best) else failures + 1
            best = found if found and found.beats(best) else best
            crew = found if found and found.beats(best, -params.drift) else best
        return self.best

    def constructed(self, liked: Floats, size: int, branch: Branch | None = None) -> Bools | None:
        """Find a selection that keeps the rules, with up to `size` stations unless they want more.

        Those that are `liked` come first, the most liked first, and then those that gain most.
        """
        rules, found = self._candidates.rules, None
        waiting = [self._candidates.branch if branch is None else branch]
        for step in range(self._params.nodes * size):
            if not waiting or (found is not None and self._job.clock.should_stop()):
                break
            if (branch := narrowed(rules, waiting.pop())) is None:
                continue
            wanted = next(filter(np.any, (rule.wanted(branch) for rule in rules)), None)
            if wanted is None:
                is_valid = branch.owed == 0 and self._candidates.allows(branch.required)
                found, wanted = branch.required if is_valid else found, branch.optional
                if is_valid and (branch.required.sum() >= size or not wanted.any()):
                    break
            if step and self._job.clock.should_stop() and step > 3 * size:
                break
            if wanted.any():
                site = self._favourite(np.flatnonzero(wanted), liked, branch.required)
                waiting += [branch.deciding([], [site]), branch.deciding([site], [])]
        return found

    def _is_done(self) -> bool:
        return self._job.clock.should_stop() or self.best.objective <= (self._job.target or 0.0)

    def _favourite(self, sites: Ints, liked: Floats, flies: Bools) -> int:
        if liked[sites].max() > 0:
            return int(sites[liked[sites].argmax()])
        losses, weights = self._losses, self._weights
        least = losses[flies & ~self._problem.is_rest].min(axis=0, initial=losses.max())
        gains = (least - losses[sites]).clip(min=0) @ weights
        return int(sites[(gains * self._rng.uniform(0.7, 1, len(sites))).argmax()])

    def _liking(self, crew: Crew | None) -> tuple[Floats, int]:
        """Like a new candidate best, and then most of those that fly, in a random order."""
        candidates, rng, liked = self._candidates, self._rng, np.zeros(len(self._candidates))
        size = candidates.expected
        if crew is not None and len(flying := np.flatnonzero(crew.flies & candidates.optional)):
            liked[flying] = rng.uniform(0.1, 1, len(flying))
            liked[rng.choice(flying, rng.integers(1, 3))] = 0
            size = int(crew.flies.sum() + rng.integers(-1, 2))
        if len(self._optional):
            point = rng.choice(len(self._points))
            nearest = self._optional[self._losses[self._optional, point].argmin()]
            liked[nearest if rng.random() < 0.5 else rng.choice(self._optional)] = 2
        return liked, max(size, 1) if candidates.has_opening else candidates.count

    def _descended(self, crew: Crew) -> Crew:
        while not self._is_done():
            tried = zip(range(self._params.tries), self._neighbours(crew), strict=False)
            found = (self._crew(flies, start) for _, (flies, start) in tried)
            if (better := next((each for each in found if each.beats(crew)), None)) is None:
                break
            crew = better
        return crew

    def _neighbours(self, crew: Crew) -> Iterator[tuple[Bools, Shares | None]]:
        """Yield the selections one move away that keep the rules, and cells to start them from."""
        shares = crew.cells.shares
        for old, new in self._moves(crew)[: self._params.moves].tolist():
            flies = np.append(crew.flies, False)
            flies[old], flies[new] = False, True
            known = self._known.get((flies := flies[:-1]).tobytes())
            if self._job.clock.should_stop():
                return
            if known.beats(crew) if known else self._candidates.allows(flies):
                moved = Shares(
                    shares.point, np.where(shares.uav == old, new, shares.uav), shares.fraction
                )
                yield flies, moved if crew.cells.is_valid and new >= 0 else None

    def _moves(self, crew: Crew) -> Ints:
        """List the moves as rows (old, new), with −1 for the ground, the most promising first."""
        candidates, weights = self._candidates, self._weights
        chosen = np.flatnonzero(crew.flies)
        opening = self._problem.cost.opening * (crew.rank[0] == 0)
        priced = self._pricing(crew, chosen)
        prices = np.vstack([priced(k, chosen[[k]]) for k in range(len(chosen))])
        prices = np.vstack([prices, np.resize(priced(0, None), len(weights))])
        owner, (first, second) = prices.argmin(axis=0), np.partition(prices, 1, axis=0)[:2]
        vacant, moves = self._optional[~crew.flies[self._optional]], [np.zeros((0, 3))]
        for uav, site in enumerate(chosen.tolist()):
            if self._problem.is_rest[site]:
                continue
            apart = np.abs(self._losses[vacant, self._homes[site]] - self._losses[site].min())
            near = vacant[np.argsort(apart)[: self._params.neighbours]]
            offers, others = priced(uav, near), np.where(owner == uav, second, first)
            if len(chosen) < candidates.count:
                rises = (np.minimum(offers, first) - first) @ weights + opening[near]
                moves.append(np.column_stack([rises, np.full(len(near), -1), near]))
            if candidates.optional[site]:
                rises = (np.minimum(offers, others) - first) @ weights + opening[near]
                moves.append(np.column_stack([rises - opening[site], 0 * near + site, near]))
                if opening[site] and len(chosen) > 1:
                    moves.append(np.array([[(others - first) @ weights - opening[site], site, -1]]))
        table = np.vstack(moves)
        table = table[np.argsort(table[:, 0], kind="stable")]
        return table[table[:, 0] < (0 if candidates.is_p_median else np.inf), 1:].astype(np.int64)

    def _pricing(self, crew: Crew, chosen: Ints) -> Callable[[int, Ints | None], Floats]:
        """Make the function that prices the points for UAV k at some sites, or else at none."""
        problem, points, losses = self._problem, self._points, self._losses
        scale, offset = np.ones(len(chosen)), np.where(problem.is_rest[chosen], losses.max(), 0.0)
        if crew.cells.is_valid:
            shares = crew.cells.shares
            shares = Shares(shares.point, np.searchsorted(chosen, shares.uav), shares.fraction)
            cells = Cells.of(self._candidates.at(chosen), shares, crew.cells.multipliers[chosen])
            scale, offset = self._marginal_costs(chosen, cells)
        tolls = problem.tolls if crew.cells.is_valid else None
        highest = (
            scale.max() * losses.max() + abs(offset).max() + (0 if tolls is None else tolls.max())
        )

        def priced(uav: int, sites: Ints | None) -> Floats:
            if sites is None:
                return np.full(1, highest)
            prices = scale[uav] * losses[sites] + offset[uav]
            prices = prices if tolls is None else prices + tolls[np.ix_(sites, points)]
            return np.asarray(np.where(losses[sites] < self._no_link, prices, highest))

        return priced

    def _crew(self, flies: Bools, start: Shares | None = None) -> Crew:
        """Find the cells of a selection that keeps the rules, and offer them."""
        if (known := self._known.get(flies.tobytes())) is not None:
            return known
        candidates, chosen = self._candidates, np.flatnonzero(flies)
        problem, cells = candidates.at(chosen), no_cells(self._problem)
        is_lost = ~problem.allowed[~problem.is_rest].any(axis=0)
        spare = problem.max_load[problem.is_rest].sum()
        lost = problem.weights[is_lost].sum()
        if lost > spare or not problem.allowed.any(axis=0).all():
            rank = 2, float(lost)
        elif (found := self._cells(problem, chosen, start)).is_valid:
            cells = candidates.flown(self._lifted(found, chosen), flies)
            rank = 0, cells.objective
        else:
            powers = problem.cost.power(found.loads, found.loss_sums)
            with np.errstate(all="ignore"):
                ratios = np.fmax(powers / problem.max_power, found.loads / problem.max_load)
            rank = 1, float(np.nansum((ratios - 1).clip(0, 1e100)))
        if cells.objective < self.best.objective:
            self.best = cells
            self._job.log.report(cells.objective, of=cells.shares)
        self._known[flies.tobytes()] = crew = Crew(flies, cells, rank)
        return crew

    def _cells(self, problem: CellProblem, chosen: Ints, start: Shares | None) -> Cells:
        """Find the cells of the `problem` of the `chosen`, from the `start` if it suits."""
        job = self._job
        if self._candidates.is_p_median:
            return Cells.of(problem, Shares.whole(self._candidates.table[chosen].argmin(axis=0)))
        if start is not None:
            start = Shares(start.point, np.searchsorted(chosen, start.uav), start.fraction)
        if start is None or not (given := Cells.of(problem, start)).is_valid:
            return lemma1_cells(problem, job.clock, job.workers)
        return cheapest(improve(problem, start, job.clock, job.workers), given)

    def _sampled(self) -> tuple[Ints, Floats]:
        """Take the points that the fewest candidates reach, and a weighted sample of the others."""
        problem, size = self._problem, self._params.points // 2
        order = self._rng.permutation(problem.point_count)
        remote, others = np.split(order[np.argsort(problem.allowed.sum(axis=0)[order])], [size])
        drawn, weights = self._rng.permutation(others)[:size], problem.weights
        share = len(drawn) / max(len(others), 1) or 1.0
        return np.r_[remote, drawn], np.r_[weights[remote], weights[drawn] / share]

    @cached_property
    def _no_link(self) -> float:
        """The loss that stands for no link. To reach one more point outweighs much else."""
        return float(self._candidates.largest_loss * len(self._points)) or 1.0

    @cached_property
    def _losses(self) -> Floats:
        return np.asarray(self._candidates.table[:, self._points].clip(max=self._no_link))

    @cached_property
    def _homes(self) -> Ints:
        return np.asarray(self._losses.argmin(axis=1))
