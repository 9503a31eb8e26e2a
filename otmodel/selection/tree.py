"""Branch and bound on the candidates. Once all are decided, the association takes over."""

from dataclasses import replace
from typing import Protocol

import numpy as np

from otmodel.association.steps import by_branching
from otmodel.engine.ascent import AscentParams, ascend
from otmodel.engine.candidates import Candidates, at_candidates
from otmodel.engine.choice import Branch
from otmodel.engine.marginal import MarginalCosts, cheapest_uavs
from otmodel.engine.node import OWN_COST_SCALING, Node
from otmodel.engine.proximal import DualState
from otmodel.engine.tree import BranchAndBound
from otmodel.heuristics.cells.lemma1 import improve, lemma1_cells
from otmodel.problem.arrays import Floats, Ints
from otmodel.problem.cells import Cells, cheapest, no_cells
from otmodel.runtime.job import Job
from otmodel.selection.bound import SelectionRelaxation, first_dual

ASCENT = AscentParams(window=5, stall=0.15)
# With no solution, an ascent aims this share above its value.
AIM = 0.1
# The branch is on the candidate that flies to an extent nearest to this.
BRANCHING_EXTENT = 0.6


class BranchBound(Protocol):
    """A branch's bound `value`, from the g_c in `least`, and its fractional solution."""

    value: float
    least: Floats

    @property
    def flying(self) -> Floats: ...


class CandidateTree(BranchAndBound[tuple[Branch, DualState]]):
    """The incumbent's UAVs are numbered as the candidates are. `guide` gives the first prices."""

    def __init__(
        self, candidates: Candidates, start: Cells, job: Job, guide: Cells | None = None
    ) -> None:
        super().__init__(candidates.problem, start, job)
        self.candidates, self.guide = candidates, guide or start
        self.typical = self.problem.objective(self.guide.shares) or np.inf
        self.limit = self.problem.objective_limit
        self._tried: dict[bytes, Cells] = {}

    def root(self) -> tuple[Branch, DualState]:
        """Start from the prices with which the association of `guide` would begin."""
        candidates, workers = self.candidates, self.job.workers
        chosen, shares = candidates.chosen(self.guide.shares)
        problem, power = candidates.only(chosen), min(self.typical, self.ceiling)
        # Side constraints may keep a point from all of these candidates. It still needs a price.
        problem = replace(problem, allowed=problem.allowed | ~problem.allowed.any(axis=0))
        cells = Cells.of(problem, shares)
        cells.multipliers[problem.is_rest] = cheapest_uavs(
            problem, MarginalCosts.at(problem, cells), workers
        )[1]
        prices = Node.root(problem, cells, workers).dual.prices
        scaling = prices + OWN_COST_SCALING * power / problem.weights.sum()
        per_uav = power / len(chosen)
        return Branch(candidates.required, candidates.optional), first_dual(
            np.r_[prices, -per_uav], np.r_[scaling, per_uav]
        )

    def process(self, bound: float, part: tuple[Branch, DualState]) -> None:
        (branch, dual), job = part, self.job
        relaxation = SelectionRelaxation(self.candidates, branch, dual, self.tolerance, job)

        def target() -> float:
            """With no solution yet, the cutoff is too far off to measure a stall by."""
            size = max(abs(relaxation.value), self.typical) if not self.best.is_valid else np.inf
            return min(self.cutoff, relaxation.value + AIM * size)

        for _ in ascend(relaxation, target, ASCENT, job.clock):
            bound = max(bound, relaxation.value)
            self.report(bound)
        if self.is_open(bound):
            likeliest, _ = branch.best(-relaxation.flying, self.candidates.count)
            chosen = branch.filled(likeliest)
            cells = self._try(chosen)
        if not self.is_open(bound):
            self.close(bound)
        elif len(likeliest) in (0, branch.optional.sum()):
            self.close(max(bound, self._associate(chosen, cells)))
        else:
            for child in self._children(self._fixed(branch, relaxation), relaxation):
                self.add(bound, (child, relaxation.method.state))

    def _fixed(self, branch: Branch, relaxation: BranchBound) -> Branch:
        """Decide each candidate whose exchange with the marginal one would close the gap."""
        least = relaxation.least
        taken, left = branch.best(least, self.candidates.count)
        if_barred = relaxation.value + least[left[0]] - least[taken]
        if_required = relaxation.value + least[left] - least[taken[-1]]
        for bounds in (if_barred, if_required):
            self.close(bounds[bounds >= self.cutoff].min(initial=np.inf))
        return branch.deciding(taken[if_barred >= self.cutoff], left[if_required >= self.cutoff])

    def _children(self, branch: Branch, relaxation: BranchBound) -> list[Branch]:
        """With and without the most fractional candidate."""
        if not all(map(len, branch.best(relaxation.least, self.candidates.count))):
            return [branch]
        optional = np.flatnonzero(branch.optional)
        candidate = int(optional[np.abs(relaxation.flying[optional] - BRANCHING_EXTENT).argmin()])
        return [branch.deciding([candidate], []), branch.deciding([], [candidate])]

    def _try(self, chosen: Ints) -> Cells:
        """Good cells for these candidates; if none are found, the incumbent's, moved over."""
        if chosen.tobytes() not in self._tried:
            problem, job = self.candidates.only(chosen), self.job
            cells = no_cells(problem)
            if problem.allowed.any(axis=0).all():
                cells = lemma1_cells(problem, job.clock, job.workers)
                if not cells.is_valid and self.best.is_valid:
                    known = self.candidates.chosen(self.best.shares)[1]
                    improved = improve(problem, known, job.clock, job.workers)
                    cells = cheapest(improved, Cells.of(problem, known))
            self._offer_at(chosen, cells)
            self._tried[chosen.tobytes()] = cells
        return self._tried[chosen.tobytes()]

    def _associate(self, chosen: Ints, cells: Cells) -> float:
        """A bound on the cells of these candidates, which need go no higher than the cutoff."""
        found = by_branching(self.candidates.only(chosen), cells, self.job.part(), self.cutoff)
        self._offer_at(chosen, found.cells)
        self.note_model(found.proof, found.model)
        return found.bound

    def _offer_at(self, chosen: Ints, cells: Cells) -> None:
        if cells.is_valid:
            self.offer(at_candidates(cells.shares, chosen))
