"""Branch and bound in which a Pyomo model finds the cells and closes the gap.

Prices give a node the bound D. For a guess Δ, fixing leaves a small model that holds every solution
below D + Δ. The node's bound is the lesser of the solver's and D + Δ, and Δ grows until the gap
closes. A node whose gap comes from combining light and heavy cells is branched on instead.
"""

from dataclasses import replace

import numpy as np

from otmodel.association.tree import MILP_GAP, CellTree
from otmodel.engine.ascent import AscentParams
from otmodel.engine.dual import DualBound, Relaxation
from otmodel.engine.marginal import rough_cells
from otmodel.engine.node import Node
from otmodel.engine.reduction.core import core_problem
from otmodel.formulations.priced import Priced
from otmodel.formulations.protocol import Formulation
from otmodel.formulations.registry import choose_formulation
from otmodel.heuristics.cells.lemma1 import repairing
from otmodel.milp.narrowing import narrowed
from otmodel.milp.refine import solve_cells
from otmodel.milp.strengthening import Strengthened
from otmodel.problem.cells import CellProblem, Cells
from otmodel.problem.options import Options
from otmodel.problem.result import Proof
from otmodel.problem.shares import Shares
from otmodel.runtime.job import Job

# An ascent aims this share above its value, since the incumbent may be far off.
ROOT_AIM, AIM = 1e-4, 3e-3
ASCENT = AscentParams(window=4, stall=0.4, narrow=5e-4, patience=25)
# A start gives the first prices if it is within this factor of the rough cells' power.
GOOD_START = 1.01
# The first Δ as a share of the gap asked for, and the factor on each next one. That factor doubles
# while the model grows by less than STEADY.
FIRST_GUESS, GUESS_GROWTH, STEADY = 0.5, 2.5, 1.2
# The most variables and rows of a model, at the root and below it, and the solver's nodes on it.
# Past these, branching by prices is quicker than the solver's own.
ROOT_MODEL_SIZE, MODEL_SIZE, MODEL_NODES = 2000, 500, 30
# A core model only looks for solutions. It opens more pairs for as long as it finds none.
CORE_PAIRS, CORE_PIECES, CORE_NODES, LOOSEST_CORE_GAP = (10, 40, 160, 640), 3, 10, 0.2
# After one at node t, the next is due at node CORE_PERIOD·t, where the nonconvexity is small.
CORE_PERIOD, CORE_NONCONVEXITY = 3, 0.01
# Loads are branched on before any model while the nonconvexity is so many times the gap asked for.
WIDE = 3.0
# For the choice of a branch, the gap counts as at most this share.
BRANCHING_GAP = 1e-3


class PricedTree(CellTree):
    """It uses no local search, so its cells are an independent check on those of Lemma 1.

    The marginal costs at `guide` are the first prices. `floor` is a bound that is known.
    """

    def __init__(
        self,
        problem: CellProblem,
        start: Cells,
        job: Job,
        guide: Cells | None = None,
        floor: float = 0.0,
    ) -> None:
        super().__init__(problem, start, job)
        self.guide, self.floor = guide or rough_cells(problem, job.clock), floor
        power = problem.objective_at(self.guide)
        if guide is None and start.objective < GOOD_START * power:
            self.guide, power = start, start.objective
        self.typical = max(power, floor) or np.inf
        self._is_root, self._may_round, self._next_core = True, False, 2
        # What a result gives as the root bound. That of a model holds for its own part alone.
        self._root_bound = floor

    def root(self) -> tuple[Node, CellProblem]:
        return self._root_at(self.guide)

    def bound(self, current: float = np.inf) -> float:
        return max(super().bound(current), min(self.floor, self.ceiling))

    def _ascend(self, node: Node, guess: float) -> tuple[Node, DualBound]:
        """The root's first models come before any fixing, which needs a good solution."""
        node, dual = super()._ascend(node, guess)
        self._search_near(node, dual)
        if self._is_root and node.bound < self.limit:
            node = replace(node, bound=max(node.bound, self.floor))
            self.typical = node.bound or self.typical
            self._is_root, self._root_bound = False, node.bound
            if not self._is_wide(node):
                node = self._solve_guesses(node, ROOT_MODEL_SIZE)
            if self.model is None or self.is_open(node.bound):
                self._solve_core(node, self.limit if self.model is None else self.ceiling)
            self._may_round = True
            self._round(node)
        return node, dual

    def _search_near(self, node: Node, dual: DualBound) -> None:
        """A subclass may look for solutions near the fractional one by local search."""

    def _target(self, value: float) -> float:
        size = max(abs(value), min(self.typical, self.ceiling))
        return min(self.cutoff, value + (ROOT_AIM if self._is_root else AIM) * size)

    def _ascent_params(self) -> AscentParams:
        return ASCENT

    def _gap_to_close(self, node: Node) -> float:
        return min(self.ceiling - node.bound, BRANCHING_GAP * node.bound)

    def _round(self, node: Node) -> None:
        """The root's models come first. Rounding is for the deeper nodes, and for a time-out."""
        if self._may_round or self.job.clock.expired:
            super()._round(node)

    def _search_from(self, shares: Shares) -> None:
        self.offer(shares)

    def _is_wide(self, node: Node) -> bool:
        return _nonconvexity(node) > WIDE * self.job.options.gap * node.bound

    def _use_model(self, node: Node, is_leaf: bool) -> Node:
        """Now and then look for solutions. Otherwise use a model only if one closes the node."""
        is_due = self.proof.nodes >= self._next_core
        if is_due := is_due and _nonconvexity(node) < CORE_NONCONVEXITY * node.bound:
            self._next_core = CORE_PERIOD * self.proof.nodes + 2
            self._solve_core(node, self.ceiling)
        if is_leaf:
            return self._solve_guesses(node, np.inf)
        if self._is_wide(node) or not self.is_open(node.bound):
            return node
        if is_due:
            return self._solve_guesses(node, MODEL_SIZE)
        bound, _ = self._solve_below(node, self.cutoff, MODEL_SIZE)
        return replace(node, bound=max(node.bound, bound))

    def _solve_guesses(self, node: Node, most: float) -> Node:
        """Guess ever higher, until the node is closed or its model is larger than `most`."""
        step = FIRST_GUESS * self.job.options.gap * max(node.bound, self.tolerance)
        bound, growth, size = node.bound, GUESS_GROWTH, 0
        while self.is_open(bound):
            is_last = node.bound + GUESS_GROWTH * step >= self.cutoff
            guess, before = self.cutoff if is_last else node.bound + step, size
            left = self._tighten(node, node.problem, guess)
            reached, size = (guess, 0) if left is None else self._solve_below(left, guess, most)
            bound = max(bound, reached)
            self.report(bound)
            if reached < min(guess, self.cutoff):
                break
            growth = 2 * growth if 0 < size < STEADY * before else GUESS_GROWTH
            step *= growth
        return replace(node, bound=bound)

    def _solve_below(self, node: Node, guess: float, most: float) -> tuple[float, int]:
        """A bound of at most `guess` from the model of the solutions below it, and its size."""
        ceiling, job = min(guess, self.ceiling), self.job
        if node.bound >= guess or not self.is_open(node.bound):
            return min(node.bound, guess), 0
        node = node.within(replace(node.problem, ceiling=ceiling), compact=True)
        if node.problem.point_count == 0:
            self.offer(node.completed(Shares.whole([])))
            return guess, 0
        if 2 * node.problem.allowed.sum() > most:
            return node.bound, 0
        dual = Relaxation(node, self.tolerance, job.clock, job.workers).best
        if dual.value == -np.inf:
            return node.bound, 0
        if dual.value > ceiling or (ranged := narrowed(node.problem)) is None:
            return guess, 0
        formulation = self._formulation(node, dual)
        if (size := formulation.size(ranged)) > most:
            return node.bound, size
        options = replace(job.options, formulation=formulation)
        bound = self._solve(node, options, None if most == np.inf else MODEL_NODES)
        return max(node.bound, bound), size

    def _solve_core(self, node: Node, ceiling: float) -> None:
        """Look for solutions below `ceiling` near the fractional one. This proves nothing."""
        job, ceiling = self.job, min(ceiling, 2 * max(node.bound, self.typical))
        relaxation = Relaxation(node, self.tolerance, job.clock, job.workers)
        if job.clock.should_stop() or not np.isfinite(relaxation.value):
            return
        relaxation.step()  # until a master problem is solved, there is no fractional solution
        node = replace(node, dual=relaxation.state)
        gap = max(job.options.gap, min(_nonconvexity(node) / ceiling, LOOSEST_CORE_GAP))
        options = replace(job.options, gap=gap, pieces=job.options.pieces or CORE_PIECES)
        for pairs in CORE_PAIRS:
            core = replace(core_problem(node, relaxation.best, pairs), ceiling=ceiling)
            part = node.within(core, compact=True)
            self._solve(
                part, replace(options, formulation=self._formulation(part, None)), CORE_NODES
            )
            is_all = core.allowed.sum() == node.problem.allowed.sum()
            if is_all or (self.model is not None and self.best.objective <= ceiling):
                return

    def _formulation(self, node: Node, dual: DualBound | None) -> Formulation:
        """The model of a node: one that proves, or with no `dual` bound one that searches."""
        if self.job.options.formulation in (None, Priced.name):
            return Priced(dual)
        named = choose_formulation(self.job.options.formulation, self.problem)
        return named if dual is None else Strengthened(named, dual, node.problem.ceiling)

    def _solve(self, node: Node, options: Options, node_limit: int | None) -> float:
        """Offer the model's solution, and return its bound."""
        found = solve_cells(
            node.problem,
            None,
            replace(options, gap=MILP_GAP * options.gap, threads=1),
            self.job.clock,
            obeys=lambda shares: self.obeys(node.completed(shares)),
            node_limit=node_limit,
            floor=node.bound,
            repair=repairing(node.problem, self.job.clock),
        )
        if found.shares is not None:
            self._search_from(node.completed(found.shares))
        if found.stats is not None:
            self.note_model(
                Proof("milp", found.formulation, node.problem.point_count),
                replace(found.stats, root_bound=self._root_bound),
            )
        return found.bound


def _nonconvexity(node: Node) -> float:
    """The watts that the relaxation gains by combining light and heavy cells."""
    return float(node.mean_columns.nonconvexity.clip(min=0).sum())
