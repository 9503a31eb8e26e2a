"""The finisher with which a Pyomo model finds the cells and closes the gap.

Prices give a node the bound D. For a guess Δ, fixing leaves a small model that holds every solution
below D + Δ. The node's bound is the lesser of the solver's and D + Δ, and Δ grows until the gap
closes. A node whose gap comes from combining light and heavy cells is branched on instead.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from otmodel.association.models import MILP_GAP
from otmodel.association.relaxation import CellRelaxation, cell_ascent
from otmodel.association.rounding import round_node
from otmodel.engine.dual import DualBound
from otmodel.engine.node import Node
from otmodel.engine.reduction.core import core_problem
from otmodel.engine.tree import Stage, Tree
from otmodel.formulations.protocol import Formulation
from otmodel.heuristics.cells.lemma1 import repairing
from otmodel.problem.options import Options
from otmodel.problem.result import Proof
from otmodel.problem.shares import Shares

# The first Δ as a share of the gap asked for, and the factor on each next one. That factor doubles
# while the model grows by less than STEADY.
FIRST_GUESS, GUESS_GROWTH, STEADY = 0.5, 2.5, 1.2
# A core model has so many pieces and solver's nodes, and at most this gap.
CORE_PIECES, CORE_NODES, LOOSEST_CORE_GAP = 3, 10, 0.2
# After one at node t, the next is due at node CORE_PERIOD·t, where the nonconvexity is small.
CORE_PERIOD, CORE_NONCONVEXITY = 3, 0.01

# Gives the model of a node: one that proves at a dual bound or, with None, one that searches.
Formulate = Callable[[Node, DualBound | None], Formulation]


@dataclass(frozen=True)
class PricedParams:
    """A model has at most `root_size` variables and rows at the root, and `size` below it.

    Past those, or past the solver's `nodes`, branching by prices is quicker than the solver's own.
    Loads are branched on before any model while the nonconvexity is `wide` times the gap asked for,
    unless a node has at most `always_points` points. A core model only looks for solutions. It
    opens each number of `core_pairs` in turn, for as long as it finds none.
    """

    root_size: int = 2000
    size: int = 500
    nodes: int = 30
    wide: float = 3.0
    always_points: int = 0
    core_pairs: tuple[int, ...] = (10, 40, 160, 640)


class PricedModels:
    """Builds and solves the priced models of a tree's nodes.

    The models use no local search, so their cells are an independent check on Lemma 1.
    """

    def __init__(
        self, relaxation: CellRelaxation, formulate: Formulate, params: PricedParams
    ) -> None:
        self._relaxation, self._formulate, self._params = relaxation, formulate, params
        self._may_round, self._next_core = False, 2
        # What a result gives as the root bound. That of a model holds for its own part alone.
        self._root_bound = 0.0

    def at_root(self, tree: Tree[Node], node: Node) -> Node:
        """Solve the root's first models, which find the solution that fixing needs."""
        goal = tree.goal
        if node.bound >= goal.limit:
            return node
        node = replace(node, bound=max(node.bound, goal.floor))
        goal.typical, self._root_bound = node.bound or goal.typical, node.bound
        if not self._is_wide(tree, node):
            node = self._solve_guesses(tree, node, self._params.root_size)
        if tree.model is None or goal.is_open(node.bound):
            self._solve_core(tree, node, goal.limit if tree.model is None else goal.ceiling)
        self._may_round = True
        self.round(tree, node, Stage.END)
        return node

    def round(self, tree: Tree[Node], node: Node, stage: Stage) -> None:
        """Round the fractional solution, once the root's models have had their turn."""
        if self._may_round:
            round_node(self._relaxation.polish, tree, node, stage)

    def finish(self, tree: Tree[Node], node: Node, is_leaf: bool) -> Node:
        """Now and then look for solutions. Otherwise use a model only if one closes the node."""
        goal, is_due = tree.goal, tree.proof.nodes >= self._next_core
        if is_due := is_due and _nonconvexity(node) < CORE_NONCONVEXITY * node.bound:
            self._next_core = CORE_PERIOD * tree.proof.nodes + 2
            self._solve_core(tree, node, goal.ceiling)
        if is_leaf:
            return self._solve_guesses(tree, node, np.inf)
        if self._is_wide(tree, node) or not goal.is_open(node.bound):
            return node
        if is_due:
            return self._solve_guesses(tree, node, self._params.size)
        bound, _ = self._solve_below(tree, node, goal.cutoff, self._params.size)
        return replace(node, bound=max(node.bound, bound))

    def _is_wide(self, tree: Tree[Node], node: Node) -> bool:
        params, gap = self._params, tree.goal.job.options.gap
        is_large = node.problem.point_count > params.always_points
        return is_large and _nonconvexity(node) > params.wide * gap * node.bound

    def _solve_guesses(self, tree: Tree[Node], node: Node, most: float) -> Node:
        """Guess ever higher, until the node is closed or its model is larger than `most`."""
        goal = tree.goal
        step = FIRST_GUESS * goal.job.options.gap * max(node.bound, goal.tolerance)
        bound, growth, size = node.bound, GUESS_GROWTH, 0
        while goal.is_open(bound):
            is_last = node.bound + GUESS_GROWTH * step >= goal.cutoff
            guess, before = goal.cutoff if is_last else node.bound + step, size
            left = self._relaxation.tightened(tree, node, guess)
            reached, size = (
                (guess, 0) if left is None else self._solve_below(tree, left, guess, most)
            )
            bound = max(bound, reached)
            tree.report(bound)
            if reached < min(guess, goal.cutoff):
                break
            growth = 2 * growth if 0 < size < STEADY * before else GUESS_GROWTH
            step *= growth
        return replace(node, bound=bound)

    def _solve_below(
        self, tree: Tree[Node], node: Node, guess: float, most: float
    ) -> tuple[float, int]:
        """Solve the model of what lies below `guess`. Return a bound up to that, and its size."""
        from otmodel.milp.narrowing import narrowed

        goal, job, ceiling = tree.goal, tree.goal.job, min(guess, tree.goal.ceiling)
        if node.bound >= guess or not goal.is_open(node.bound):
            return min(node.bound, guess), 0
        node = node.within(replace(node.problem, ceiling=ceiling), compact=True)
        if node.problem.point_count == 0:
            goal.offer(node.completed(Shares.whole([])))
            return guess, 0
        if 2 * node.problem.allowed.sum() > most:
            return node.bound, 0
        dual = cell_ascent(node, goal.tolerance, job.clock, job.workers).best
        if dual.value == -np.inf:
            return node.bound, 0
        if dual.value > ceiling or (ranged := narrowed(node.problem)) is None:
            return guess, 0
        formulation = self._formulate(node, dual)
        if (size := formulation.size(ranged)) > most:
            return node.bound, size
        options = replace(job.options, formulation=formulation)
        bound = self._solve(tree, node, options, None if most == np.inf else self._params.nodes)
        return max(node.bound, bound), size

    def _solve_core(self, tree: Tree[Node], node: Node, ceiling: float) -> None:
        """Look for solutions below `ceiling` near the fractional one. This proves nothing."""
        goal, job = tree.goal, tree.goal.job
        ceiling = min(ceiling, 2 * max(node.bound, goal.typical))
        ascent = cell_ascent(node, goal.tolerance, job.clock, job.workers)
        if job.clock.should_stop() or not np.isfinite(ascent.value):
            return
        ascent.step()  # until a master problem is solved, there is no fractional solution
        node = replace(node, dual=ascent.state)
        gap = max(job.options.gap, min(_nonconvexity(node) / ceiling, LOOSEST_CORE_GAP))
        options = replace(job.options, gap=gap, pieces=job.options.pieces or CORE_PIECES)
        for pairs in self._params.core_pairs:
            core = replace(core_problem(node, ascent.best, pairs), ceiling=ceiling)
            part = node.within(core, compact=True)
            self._solve(
                tree, part, replace(options, formulation=self._formulate(part, None)), CORE_NODES
            )
            is_all = core.allowed.sum() == node.problem.allowed.sum()
            if is_all or (tree.model is not None and goal.best.objective <= ceiling):
                return

    def _solve(
        self, tree: Tree[Node], node: Node, options: Options, node_limit: int | None
    ) -> float:
        """Offer the model's solution, and return its bound."""
        from otmodel.milp.refine import solve_cells

        goal, clock = tree.goal, tree.goal.job.clock
        found = solve_cells(
            node.problem,
            None,
            replace(options, gap=MILP_GAP * options.gap, threads=1),
            clock,
            obeys=lambda shares: goal.obeys(node.completed(shares)),
            node_limit=node_limit,
            floor=node.bound,
            repair=repairing(node.problem, clock),
        )
        if found.shares is not None:
            self._relaxation.polish(goal, node.completed(found.shares))
        if found.stats is not None:
            proof = Proof("milp", found.formulation, node.problem.point_count)
            tree.note_model(proof, replace(found.stats, root_bound=self._root_bound))
        return found.bound


def _nonconvexity(node: Node) -> float:
    """Compute the watts that the relaxation gains by combining light and heavy cells."""
    return float(node.mean_columns.nonconvexity.clip(min=0).sum())
