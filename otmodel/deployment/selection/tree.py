"""Branch and bound on the candidates. Once all are decided, the association takes over."""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from otmodel.association.bound.proximal import Dual
from otmodel.association.frontier import Frontier
from otmodel.association.node import Node
from otmodel.association.search.descent import Cells
from otmodel.association.search.lemma1 import improve, lemma1_cells
from otmodel.association.tree import prove
from otmodel.deployment.selection.bound import Branch, Bundle, first_dual
from otmodel.deployment.selection.candidates import Candidates, Choice
from otmodel.problem.arrays import Ints
from otmodel.problem.options import Options
from otmodel.problem.result import ModelStats, Proof
from otmodel.runtime.clock import Clock
from otmodel.runtime.workers import Workers

# Bounding stops once so many steps gain less than this share of what is missing.
WINDOW, STALL = 4, 0.15
MOST_STEPS = 300


@dataclass(frozen=True, eq=False)
class Verdict:
    """The best choice, and a bound (W) on all others."""

    choice: Choice
    bound: float
    proof: Proof
    model: ModelStats | None = None


def search(
    candidates: Candidates, start: Choice, options: Options, clock: Clock, workers: Workers
) -> Verdict:
    """Improve and bound the feasible `start` until the gap closes or the time is up."""
    return _Tree(candidates, start, options, clock, workers).search()


class _Tree:
    def __init__(
        self,
        candidates: Candidates,
        start: Choice,
        options: Options,
        clock: Clock,
        workers: Workers,
    ) -> None:
        self.candidates, self.best, self.options = candidates, start, options
        self.clock, self.workers = clock, workers
        self.frontier = Frontier[tuple[Branch, Dual]]()
        self.tried: dict[frozenset[int], Choice] = {frozenset(start.chosen.tolist()): start}
        self.proof = Proof("bound")
        self.model: ModelStats | None = None

    @property
    def cutoff(self) -> float:
        """A bound from which a branch is not worth searching."""
        return self.best.power * (1 - 0.995 * self.options.gap)

    def bound(self, current: float = np.inf) -> float:
        return max(0.0, min(current, self.frontier.bound, self.best.power))

    def search(self) -> Verdict:
        self.clock.report(self.best.power, 0.0)
        if self.best.power > 0:
            everyone = np.ones(len(self.candidates), dtype=np.bool_)
            self.frontier.add(0.0, (Branch(~everyone, everyone), self._first_dual()))
        while self._is_open(self.frontier.next_bound):
            bound, (branch, dual) = self.frontier.take()
            self.proof = replace(self.proof, nodes=self.proof.nodes + 1)
            self._process(bound, branch, dual)
            self.clock.report(self.best.power, self.bound())
        return Verdict(self.best, self.bound(), self.proof, self.model)

    def _first_dual(self) -> Dual:
        """The prices with which the association of the best choice would begin."""
        candidates, best = self.candidates, self.best
        prices = Node.root(candidates.only(best.chosen), best.cells, self.workers).dual.prices
        typical = best.power / candidates.problem.weights.sum()
        per_uav = best.power / candidates.count
        return first_dual(np.r_[prices, -per_uav], np.r_[prices + 0.1 * typical, per_uav])

    def _is_open(self, bound: float) -> bool:
        return bound < self.cutoff and not self.clock.expired

    def _process(self, bound: float, branch: Branch, dual: Dual) -> None:
        bundle = self._ascend(bound, branch, dual)
        bound = max(bound, bundle.bound)
        if self._is_open(bound):
            likeliest, _ = branch.best(-bundle.flying, self.candidates.count)
            choice = self._try(np.r_[np.flatnonzero(branch.required), likeliest])
        if not self._is_open(bound):
            self.frontier.close(bound)
        elif len(likeliest) in (0, branch.optional.sum()):
            self.frontier.close(max(bound, self._associate(choice)))
        else:
            for child in self._children(self._reduced(branch, bundle), bundle):
                self.frontier.add(bound, (child, bundle.method.dual))

    def _ascend(self, bound: float, branch: Branch, dual: Dual) -> Bundle:
        """Raise the branch's bound until it is high enough, or stalls."""
        tolerance = 0.05 * self.options.gap * self.best.power
        bundle = Bundle(self.candidates, branch, dual, tolerance, self.workers)
        recent = deque([-np.inf], maxlen=WINDOW)
        for _ in range(MOST_STEPS):
            self.clock.report(self.best.power, self.bound(max(bound, bundle.bound)))
            gain = max(bundle.bound - recent[0], bundle.method.promise)
            if not self._is_open(bundle.bound) or gain < STALL * (self.cutoff - bundle.bound):
                break
            recent.append(bundle.bound)
            bundle.step()
        return bundle

    def _reduced(self, branch: Branch, bundle: Bundle) -> Branch:
        """Decide each candidate whose exchange with the marginal one would close the gap."""
        values = bundle.values
        taken, left = branch.best(values, self.candidates.count)
        if_barred = bundle.bound + values[left[0]] - values[taken]
        if_required = bundle.bound + values[left] - values[taken[-1]]
        for bounds in (if_barred, if_required):
            self.frontier.close(bounds[bounds >= self.cutoff].min(initial=np.inf))
        return branch.deciding(taken[if_barred >= self.cutoff], left[if_required >= self.cutoff])

    def _children(self, branch: Branch, bundle: Bundle) -> list[Branch]:
        """With and without the candidate of which the mixture is least sure."""
        if not all(map(len, branch.best(bundle.values, self.candidates.count))):
            return [branch]
        optional = np.flatnonzero(branch.optional)
        doubt = np.abs(bundle.flying[optional] - 0.6)
        candidate = int(optional[doubt.argmin()])
        return [branch.deciding([candidate], []), branch.deciding([], [candidate])]

    def _try(self, chosen: Ints) -> Choice:
        """Good cells for these candidates. UAVs are equal, so any cells that fit, fit anywhere."""
        key = frozenset(chosen.tolist())
        if key not in self.tried:
            problem, known = self.candidates.only(chosen), self.best.cells.shares
            cells = lemma1_cells(problem, self.clock, self.workers)
            if cells.power == np.inf:
                improved = improve(problem, known, self.clock, self.workers)
                cells = min(improved, Cells.of(problem, known), key=lambda cells: cells.power)
            self.tried[key] = self._offer(Choice(chosen, cells))
        return self.tried[key]

    def _offer(self, choice: Choice) -> Choice:
        self.best = min(self.best, choice, key=lambda choice: choice.power)
        return choice

    def _associate(self, choice: Choice) -> float:
        """A bound on the cells of these candidates, which need go no higher than the cutoff."""
        problem, bound = self.candidates.only(choice.chosen), 0.0
        while self._is_open(bound):
            gap = max(self.options.gap, 1 - self.cutoff / choice.power)
            options, clock = replace(self.options, gap=0.99 * gap), self.clock.part(np.inf)
            verdict = prove(problem, choice.cells, options, clock, self.workers)
            bound, has_improved = max(bound, verdict.bound), verdict.cells.power < choice.power
            choice = self._offer(Choice(choice.chosen, verdict.cells))
            if verdict.proof.open_points > self.proof.open_points:
                self.proof, self.model = (
                    replace(verdict.proof, nodes=self.proof.nodes),
                    verdict.model,
                )
            if not has_improved:
                break
        return bound
