"""The finishers of the tree on candidates, which solve the cells of one set of them.

Each can also serve as a heuristic, on the set that the fractional solution flies most.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from otmodel.engine.candidates import Candidates, at_candidates
from otmodel.engine.goal import Goal
from otmodel.engine.tree import BoundedCells, Stage, Tree
from otmodel.heuristics.cells.lemma1 import improve, lemma1_cells
from otmodel.problem.arrays import Bools, Ints
from otmodel.problem.cells import CellProblem, Cells, cheapest, no_cells
from otmodel.problem.shares import Shares
from otmodel.problem.station_cost import OPENING
from otmodel.runtime.job import Job
from otmodel.selection.bounds import Selection

# Bounds an association problem from a start, for the solutions below a limit in watts.
SetSolver = Callable[[CellProblem, Cells, Job, float], BoundedCells]
# Bounds a problem on all candidates, of which only the marked ones may serve, below a limit.
FlyingSolver = Callable[[CellProblem, Bools, Job, float], BoundedCells]
# Finds good cells for a problem, perhaps from those of the incumbent, moved over.
SetSearch = Callable[[CellProblem, Shares | None, Job], Cells]


def search_set(problem: CellProblem, known: Shares | None, job: Job) -> Cells:
    """Find Lemma 1 cells from scratch or, if that fails, from the `known` shares."""
    cells = lemma1_cells(problem, job.clock, job.workers)
    if cells.is_valid or known is None:
        return cells
    return cheapest(improve(problem, known, job.clock, job.workers), Cells.of(problem, known))


def finish_p_median(
    candidates: Candidates, tree: Tree[Selection], node: Selection, is_leaf: bool
) -> Selection:
    """Give each point its nearest chosen candidate, which is optimal."""
    if not is_leaf:
        return node
    chosen = node.branch.likeliest(node.flying)
    cells = candidates.nearest_cells(chosen)
    tree.goal.take(candidates.flown(cells, _mask(candidates, chosen)))
    idle = candidates.problem.cost.opening[chosen] @ (cells.loads[chosen] == 0)
    return replace(node, bound=max(node.bound, cells.objective + idle))


@dataclass(eq=False)
class SearchedSets:
    """A `search` finds the cells of a set, and at a leaf the association then proves them."""

    candidates: Candidates
    search: SetSearch
    solve: SetSolver
    _tried: dict[bytes, Cells] = field(default_factory=dict)

    def try_likeliest(self, tree: Tree[Selection], node: Selection, stage: Stage) -> None:
        self._cells(tree.goal, node.branch.likeliest(node.flying))

    def finish(self, tree: Tree[Selection], node: Selection, is_leaf: bool) -> Selection:
        if not is_leaf:
            return node
        goal, chosen = tree.goal, node.branch.likeliest(node.flying)
        start = self._cells(goal, chosen)
        found = self.solve(self.candidates.at(chosen), start, goal.job.part(), goal.cutoff)
        _offer(goal, self.candidates, chosen, found.cells)
        tree.note_model(found.proof, found.model)
        return replace(node, bound=max(node.bound, found.bound))

    def _cells(self, goal: Goal, chosen: Ints) -> Cells:
        if chosen.tobytes() not in self._tried:
            problem = self.candidates.at(chosen)
            theirs, shares = self.candidates.chosen(goal.best.shares)
            known = shares if goal.best.is_valid and len(theirs) <= len(chosen) else None
            is_linked = problem.allowed.any(axis=0).all()
            cells = self.search(problem, known, goal.job) if is_linked else no_cells(problem)
            _offer(goal, self.candidates, chosen, cells)
            self._tried[chosen.tobytes()] = cells
        return self._tried[chosen.tobytes()]


@dataclass(eq=False)
class ModelledSets:
    """Solves a set by a Pyomo model that bars the others. Only its cells become incumbents."""

    candidates: Candidates
    solve: FlyingSolver
    _bounds: dict[bytes, float] = field(default_factory=dict)

    def try_likeliest(self, tree: Tree[Selection], node: Selection, stage: Stage) -> None:
        self.bound(tree, node.branch.likeliest(node.flying))

    def finish(self, tree: Tree[Selection], node: Selection, is_leaf: bool) -> Selection:
        if not is_leaf:
            return node
        bound = self.bound(tree, node.branch.likeliest(node.flying))
        return replace(node, bound=max(node.bound, bound))

    def bound(self, tree: Tree[Selection], chosen: Ints) -> float:
        """Solve the set, if it is new, and return its bound."""
        goal = tree.goal
        if chosen.tobytes() not in self._bounds:
            flies = _mask(self.candidates, chosen)
            cost = goal.problem.cost.committing(flies).setting(OPENING, 0.0)
            problem = replace(
                goal.problem, cost=cost, allowed=goal.problem.allowed & flies[:, None]
            )
            found = self.solve(problem, flies, goal.job.part(), goal.cutoff)
            if found.cells.is_valid:
                goal.take(self.candidates.flown(Cells.of(goal.problem, found.cells.shares), flies))
            tree.note_model(found.proof, found.model)
            self._bounds[chosen.tobytes()] = found.bound
        return self._bounds[chosen.tobytes()]


def _offer(goal: Goal, candidates: Candidates, chosen: Ints, cells: Cells) -> None:
    """Offer cells whose UAVs are numbered as the `chosen` are."""
    if cells.is_valid:
        cells = Cells.of(goal.problem, at_candidates(cells.shares, chosen))
        goal.take(candidates.flown(cells, _mask(candidates, chosen)))


def _mask(candidates: Candidates, chosen: Ints) -> Bools:
    return np.isin(np.arange(len(candidates)), chosen)
