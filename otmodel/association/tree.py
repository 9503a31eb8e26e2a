"""Branch and bound on the cells.

At each node, dual ascent and reduced-cost fixing take turns for as long as that helps. If few
points stay open, a Pyomo model decides them. Otherwise the node is branched on.
"""

from dataclasses import replace

import numpy as np

from otmodel.association.branching import branch
from otmodel.engine.ascent import AscentParams, ascend
from otmodel.engine.columns import fits
from otmodel.engine.dual import DualBound, Relaxation
from otmodel.engine.node import Node
from otmodel.engine.reduction.fixing import fix_by_reduced_cost, propagate, symmetric_pairs
from otmodel.engine.subproblem.heavy import fix_by_floor
from otmodel.engine.tree import BranchAndBound
from otmodel.heuristics.cells.beam import beam_search, is_packing
from otmodel.heuristics.cells.lemma1 import improve, split_optimum
from otmodel.problem.cells import CellProblem, Cells
from otmodel.problem.result import Proof
from otmodel.problem.shares import Shares
from otmodel.runtime.job import Job

ASCENT = AscentParams(window=4, stall=0.4, narrow=5e-4)
# The fractional solution is rounded after so many steps of an ascent, and at its end.
ROUNDING_PERIOD = 20
# Above this many open points, branching is quicker than the Pyomo model. A formulation that the
# caller has named gets more of the work.
MILP_POINTS, NAMED_MILP_POINTS = 30, 300
# A model gets these shares of the time left, and of the gap.
MILP_TIME, MILP_GAP = 1 / 4, 0.98
# Setting certain shares aside loses the bundle, so it waits until they are this much of all.
WORTH_SETTING_ASIDE = 0.25
# The ascent is repeated if fixing has cut off columns of this much convex weight.
WORTH_ASCENDING = 0.1
BEAM_WIDTH = 500
# Split optima whose powers agree to this share count as one.
SAME_POWER = 1e-7
# A search on a table of this size ends within a tenth of a second of its clock.
QUICK_PAIRS = 1_000_000


class CellTree(BranchAndBound[tuple[Node, CellProblem]]):
    """A waiting node is its parent, and the narrower problem that it has to solve."""

    def __init__(self, problem: CellProblem, start: Cells, job: Job) -> None:
        super().__init__(problem, start, job)
        self.symmetric = symmetric_pairs(problem)
        self._split_powers: list[float] = []

    def root(self) -> tuple[Node, CellProblem]:
        is_tight = is_packing(self.problem, self.best)
        return self._root_at((is_tight and self._pack(self.best)) or self.best)

    def _root_at(self, cells: Cells) -> tuple[Node, CellProblem]:
        """The root, with the prices of these cells."""
        problem, floor = fix_by_floor(replace(self.problem, ceiling=self.ceiling))
        return replace(Node.root(self.problem, cells, self.job.workers), bound=floor), problem

    def process(self, bound: float, part: tuple[Node, CellProblem]) -> None:
        node = self._tighten(*part)
        if node is None:
            return
        gap = self._gap_to_close(node)
        children = branch(node, gap) if self.is_open(node.bound) else []
        if self.is_open(node.bound):
            node = self._use_model(node, is_leaf=not children)
        if not (children and self.is_open(node.bound)):
            self.close(node.bound)
            return
        for child in children:
            self.add(node.bound, (node, child))

    def _suits_model(self, problem: CellProblem) -> bool:
        """Split points need many rounds of a model, so by default they are branched on."""
        if self.job.options.formulation is not None or self.job.options.solver != "highs":
            return problem.point_count <= NAMED_MILP_POINTS
        return problem.point_count <= MILP_POINTS and not problem.split

    def _tighten(
        self, node: Node, problem: CellProblem | None, guess: float = np.inf
    ) -> Node | None:
        """Ascend and fix in turn. None if no solution under the ceiling is left.

        With a `guess`, the node and its bound are only about the solutions below that.
        """
        is_worth_ascending = True
        while problem is not None and (problem := propagate(problem, self.symmetric)) is not None:
            node = node.within(replace(problem, ceiling=min(self.ceiling, guess)))
            if node.problem.point_count == 0:
                self._search_from(node.completed(Shares.whole([])))
                return None
            if not is_worth_ascending:
                return node
            node, dual = self._ascend(node, guess)
            self.job.log.root_prices = self.job.log.root_prices or (node.points, dual.prices)
            if not self.is_open(node.bound) or node.bound >= guess:
                return node
            before = replace(node.problem, ceiling=min(self.ceiling, guess))
            reduction = fix_by_reduced_cost(before, dual, self.job.clock, self.job.workers)
            if reduction is None:
                break
            problem, certain = reduction.problem, reduction.certain
            weights, bundle = problem.weights, node.dual.bundle
            if (
                certain is not None
                and (certain @ weights).sum() > WORTH_SETTING_ASIDE * weights.sum()
            ):
                node = replace(node, problem=problem).without_shares(certain)
                problem = node.problem
            else:
                lost = bundle.weights[~fits(bundle, node.home, problem)].sum()
                is_worth_ascending = lost > WORTH_ASCENDING
        return None

    def _ascend(self, node: Node, guess: float) -> tuple[Node, DualBound]:
        relaxation = Relaxation(node, self.tolerance, self.job.clock, self.job.workers)

        def target() -> float:
            return min(self._target(relaxation.value), guess)

        for step in ascend(relaxation, target, self._ascent_params(), self.job.clock):
            bound = max(node.bound, relaxation.value)
            node = replace(node, dual=relaxation.state, bound=bound)
            self.report(min(bound, guess))
            if not self.is_open(bound) or bound >= guess:
                return node, relaxation.best
            if step % ROUNDING_PERIOD == 0:
                self._round(node)
        self._round(node)
        return node, relaxation.best

    def _ascent_params(self) -> AscentParams:
        return ASCENT

    def _gap_to_close(self, node: Node) -> float:
        return self.ceiling - node.bound

    def _target(self, value: float) -> float:
        """What an ascent that has reached `value` should aim at."""
        return self.cutoff

    def _round(self, node: Node) -> None:
        """Once the time is up, only if that is quick or there is no solution yet."""
        is_quick = self.problem.loss.size <= QUICK_PAIRS
        if is_quick or not self.best.is_valid or not self.job.clock.should_stop():
            self._search_from(node.rounded())

    def _search_from(self, shares: Shares) -> None:
        """Offer `shares`, and the local optimum below them."""
        job, start = self.job, Cells.of(self.problem, shares, self.best.multipliers)
        self.offer(shares, start.multipliers)
        improved = improve(self.problem, shares, job.clock, job.workers, start.multipliers)
        self.offer(improved.shares, improved.multipliers)
        if is_packing(self.problem, improved) and not job.clock.should_stop():
            self._pack(improved)

    def _pack(self, cells: Cells) -> Cells | None:
        """The split optimum below `cells`, if there is one. A new and promising one is rounded."""
        problem, job, known = self.problem, self.job, self._split_powers
        split = split_optimum(problem, cells, job.clock, job.workers)
        if not split.is_valid:
            return None
        least = min(known, default=np.inf)
        is_new = not np.isclose(known, split.objective, rtol=SAME_POWER, atol=0).any()
        if is_new and split.objective < min(self.cutoff, (least + self.best.objective) / 2):
            known.append(split.objective)
            found = beam_search(problem, split, BEAM_WIDTH, job.clock)
            if not found.is_valid:
                found = improve(problem, found.shares, job.clock, job.workers, split.multipliers)
            self.offer(found.shares, split.multipliers)
        return split

    def _use_model(self, node: Node, is_leaf: bool) -> Node:
        """Let a Pyomo model decide the open points, if they are few or there is no branch left."""
        if not (is_leaf or self._suits_model(node.problem)):
            return node
        from otmodel.milp.refine import solve_cells

        problem = replace(node.problem, ceiling=self.ceiling)
        options = replace(self.job.options, gap=MILP_GAP * self.job.options.gap, threads=1)
        found = solve_cells(problem, None, options, self.job.part(MILP_TIME).clock)
        if found.shares is not None:
            self._search_from(node.completed(found.shares))
        self.note_model(Proof("milp", found.formulation, problem.point_count), found.stats)
        return replace(node, bound=max(node.bound, found.bound))
