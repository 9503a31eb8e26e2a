"""The one place that chooses the parts of a tree, from the problem and the options."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from otmodel.association.branching import branch_on_cells
from otmodel.association.diving import Dives
from otmodel.association.models import AnyPacking, SmallModel, solve_full_model
from otmodel.association.priced import Formulate, PricedModels, PricedParams
from otmodel.association.relaxation import CellParams, CellRelaxation, Polish
from otmodel.association.rounding import Anneals, Lemma1Polish, Spaced, repair_node, round_node
from otmodel.engine.ascent import AscentParams
from otmodel.engine.candidates import Candidates
from otmodel.engine.dual import DualBound
from otmodel.engine.goal import Goal
from otmodel.engine.marginal import rough_cells
from otmodel.engine.node import Node
from otmodel.engine.reduction.fixing import propagate, symmetric_pairs
from otmodel.engine.rows import Rows
from otmodel.engine.subgradient import STEADY, Pace, RoundParams
from otmodel.engine.tree import BoundedCells, Brancher, Heuristic, Parts, Tree
from otmodel.formulations.protocol import Formulation
from otmodel.formulations.registry import choose_formulation, is_restriction
from otmodel.heuristics.candidates.crews import CrewSearch
from otmodel.heuristics.cells.lemma1 import improve, lemma1_cells
from otmodel.problem.arrays import Bools
from otmodel.problem.cells import CellProblem, Cells, cheapest, no_cells
from otmodel.problem.options import Options
from otmodel.problem.result import Proof
from otmodel.problem.shares import Shares
from otmodel.runtime.job import Job
from otmodel.selection.bounds import BundleBound, Selection, SubgradientBound
from otmodel.selection.branching import REBOUND, CandidateBrancher
from otmodel.selection.full_model import choose_by_full_model
from otmodel.selection.pairs import PairBrancher
from otmodel.selection.priced_rounding import PricedRounding
from otmodel.selection.rounding import CandidateRounding
from otmodel.selection.ruled import BottleneckBrancher, CutParams, RuledBound, RuledRounding
from otmodel.selection.sets import (
    FlyingSolver,
    ModelledSets,
    SearchedSets,
    SetSearch,
    finish_p_median,
    search_set,
)

if TYPE_CHECKING:
    from otmodel.milp.edits import Edits

# A start gives the first prices if it is within this factor of the rough cells' objective.
GOOD_START = 1.01
# To the brancher of a tree with priced models, a gap counts as at most this share.
BRANCHING_GAP = 1e-3
# Shares of the time for a problem without its caps and rows: if its first solution breaks one, and
# if it does not.
RELAXED_SHARE, UNBROKEN_SHARE = 0.1, 0.5
# The rows of rules on flying slow the bundle method, which then takes this share of its candidates.
RULED_BUNDLE = 0.4
# Where cells fill their caps, the tree grows by these factors between two annealings, and between
# two roundings if it only has to decide a target.
ANNEALINGS, ROUNDINGS = 1.7, 1.1


@dataclass(frozen=True)
class Params:
    """The parameters of all parts. `cells` are for the plain tree, and `priced_cells` with models.

    Above `model_points` open points, branching is quicker than a model. A formulation or a solver
    that the caller has named gets more of the work. With more candidates than `most_for_bundle`,
    the bundle method's master problem takes too long. A good search hides a bad bound, so tests
    switch off the `rounding` of fractional solutions and the `local_search`.
    """

    cells: CellParams = CellParams()
    priced_cells: CellParams = CellParams(replace(CellParams.ascent, patience=25), (1e-4, 3e-3))
    priced: PricedParams = PricedParams()
    model_points: int = 30
    named_model_points: int = 300
    candidates: AscentParams = AscentParams(window=5, stall=0.15)
    rounds: tuple[RoundParams, RoundParams] = RoundParams(150, 0.02), RoundParams(80, 0.3)
    full_pace: Pace = Pace(0.4, 12.0)
    most_for_bundle: int = 100
    cuts: CutParams = CutParams()
    search_set: SetSearch = search_set
    rounding: bool = True
    local_search: bool = True


DEFAULT = Params()


class Style(Enum):
    """Cells come from local SEARCH, from PRICED models, or from one FULL model."""

    SEARCH, PRICED, FULL = auto(), auto(), auto()


@dataclass(frozen=True)
class Planner:
    """Assembles trees and runs them. With `needs_model`, bounds alone do not end a solve."""

    style: Style
    needs_model: bool
    params: Params

    @staticmethod
    def of(options: Options, params: Params | None = None) -> "Planner":
        is_milp, is_restricted = options.method == "milp", is_restriction(options.formulation)
        is_priced, style = options.reduce and options.formulation in (None, "priced"), Style.FULL
        if options.reduce and not (is_milp or options.strengthen or is_restricted):
            style = Style.SEARCH
        elif is_priced or (options.strengthen and not is_restricted):
            style = Style.PRICED
        return Planner(style, is_milp, params or DEFAULT)

    def cells(
        self, problem: CellProblem, start: Cells, job: Job, limit: float = np.inf
    ) -> BoundedCells:
        """Find and bound the best cells below `limit`. The bound is inf if there are none."""
        if self.style is Style.FULL:
            return solve_full_model(problem, start, job)
        if not start.is_valid and propagate(problem, []) is None:
            return impossible(problem)
        if self.style is Style.SEARCH and start.is_valid and problem.fills_caps:
            narrowed = _within_caps(problem) or problem
            return self.search_tree(Goal(narrowed, start, job, limit)).search()
        if problem.is_capped or (self.style is Style.SEARCH and not start.is_valid):
            return self._constrained(problem, start, job, limit)
        if self.style is Style.SEARCH:
            return self.search_tree(Goal(problem, start, job, limit)).search()
        guide = rough_cells(problem, job.clock)
        guide = start if start.objective < GOOD_START * problem.objective_at(guide) else guide
        goal = Goal(problem, start, job, limit, typical=problem.objective_at(guide) or np.inf)
        return self._priced_tree(goal, guide).search()

    def edited(
        self,
        edits: "Edits",
        rows: Rows,
        problem: CellProblem,
        starts: Sequence[Shares],
        job: Job,
        limit: float,
    ) -> BoundedCells:
        """Find and bound the best cells that keep the `edits`, whose `rows` can be priced."""
        has_rows = bool(rows or edits.rows.own or edits.rows.nonlinear)
        goal, guide = self._relaxed(problem, starts, job, limit, has_rows)
        goal.obeys = lambda shares: edits.completed(shares, job.clock) is not None
        for shares in (guide.shares, *starts):
            goal.offer(shares)
        return self._priced_tree(goal, guide, rows, edits).search()

    def selection(
        self, candidates: Candidates, start: Cells, guide: Cells, job: Job
    ) -> BoundedCells:
        """Find and bound the best candidates. The `guide` gives the first prices."""
        params = self.params
        is_full = self.style is Style.FULL and start.objective > 0
        if is_full and not candidates.rules:
            return choose_by_full_model(candidates, start, job)
        goal = selection_goal(candidates, start, guide, job)
        if is_full or self.style is Style.PRICED:
            return self.modelled_selection(candidates, goal, guide, self._cells_of_set)
        sets = SearchedSets(candidates, params.search_set, self.cells)
        bound = self.selection_bound(candidates, start, guide)
        has_groups = candidates.has_groups
        finisher = partial(finish_p_median, candidates) if candidates.is_p_median else sets.finish
        if candidates.rules:
            rebound = 0.0 if isinstance(bound, BundleBound) else REBOUND
            plain = Parts(bound, CandidateBrancher(candidates, rebound, has_groups), (), [finisher])
            parts = self._ruled(plain, RuledRounding(candidates, CrewSearch(candidates, job)))
            return Tree(replace(goal, step=candidates.objective_step), parts).search()
        if isinstance(bound, BundleBound):
            parts = Parts(
                bound,
                CandidateBrancher(candidates, quotas=has_groups),
                [sets.try_likeliest],
                [sets.finish],
            )
            return Tree(goal, parts).search()
        brancher: Brancher[Selection] = CandidateBrancher(candidates, REBOUND, has_groups)
        rounding: list[Heuristic[Selection]] = [
            CandidateRounding(candidates, job.options.seed, self.cells)
        ]
        if candidates.is_capacitated:
            rounding.insert(0, PricedRounding(candidates, bound.pace))
        if PairBrancher.suits(candidates):
            brancher = PairBrancher(candidates, brancher)
        parts = Parts(bound, brancher, rounding * params.rounding, [finisher])
        return Tree(replace(goal, step=candidates.objective_step), parts).search()

    def modelled_selection(
        self, candidates: Candidates, goal: Goal, guide: Cells, solve: FlyingSolver
    ) -> BoundedCells:
        """Branch on the candidates, and let `solve` find each set's cells, the guide's first."""
        sets = ModelledSets(candidates, solve)
        bound = BundleBound(candidates, guide, self.params.candidates)
        parts = Parts(bound, CandidateBrancher(candidates), [sets.try_likeliest], [sets.finish])
        first = candidates.chosen(guide.shares)[0]
        if candidates.rules:
            rounding = RuledRounding(candidates, CrewSearch(candidates, goal.job), sets.bound)
            parts = self._ruled(parts, rounding)
            crew = candidates.crew(guide.loads)
            first = first[:0] if crew is None else np.flatnonzero(crew)
        tree = Tree(goal, parts)
        if goal.is_open(0.0) and len(first):
            sets.bound(tree, first)
        return tree.search()

    def _ruled(self, parts: Parts[Selection], rounding: RuledRounding) -> Parts[Selection]:
        """Give the parts of a tree on candidates the rules on flying, and their heuristic."""
        rules = rounding.candidates.rules
        relaxation = RuledBound(parts.relaxation, rules, self.params.cuts)
        heuristics = [rounding] * self.params.rounding
        return Parts(
            relaxation, BottleneckBrancher(parts.brancher, rules), heuristics, parts.finishers
        )

    def _cells_of_set(self, problem: CellProblem, _: Bools, job: Job, limit: float) -> BoundedCells:
        return self.cells(problem, no_cells(problem), job, limit)

    def selection_bound(
        self, candidates: Candidates, start: Cells, guide: Cells
    ) -> BundleBound | SubgradientBound:
        """Choose the relaxation of a selection. A certificate takes its prices from the same."""
        is_linear = candidates.is_p_median or candidates.is_capacitated
        most = self.params.most_for_bundle * (RULED_BUNDLE if candidates.rules else 1)
        are_many = len(candidates) > most and candidates.problem.tolls is None
        if start.is_valid and (is_linear or are_many):
            pace = self.params.full_pace if candidates.is_capacitated else STEADY
            return SubgradientBound(candidates, *self.params.rounds, pace)
        return BundleBound(candidates, guide, self.params.candidates)

    def search_tree(self, goal: Goal) -> Tree[Node]:
        """Assemble the tree in which local search finds the cells, and models settle the rest."""
        params, options, search = self.params, goal.job.options, Lemma1Polish()
        polish: Polish = search if params.local_search else Goal.offer
        guide = search.guide if params.local_search else lambda goal: goal.best
        relaxation = CellRelaxation(params.cells, guide, polish, symmetric_pairs(goal.problem))
        # Split points need many rounds of a model, so by default they are branched on.
        points = 0 if goal.problem.split else params.model_points
        if goal.problem.split and goal.problem.cost.is_loss_sum:
            points = params.named_model_points  # but this model is one linear program
        if options.formulation is not None or options.solver != "highs":
            points = params.named_model_points
        heuristics: list[Heuristic[Node]] = [partial(round_node, polish), Dives(polish)]
        if goal.problem.fills_caps:
            rounds = heuristics[0] if goal.job.target is None else Spaced(heuristics[0], ROUNDINGS)
            heuristics = [rounds, Spaced(Anneals(np.random.default_rng(options.seed)), ANNEALINGS)]
        heuristics *= params.rounding
        parts = Parts(relaxation, branch_on_cells, heuristics, [SmallModel(points, polish)])
        return Tree(goal, parts)

    def _priced_tree(
        self, goal: Goal, guide: Cells, rows: Rows | None = None, edits: "Edits | None" = None
    ) -> Tree[Node]:
        """Assemble the tree in which priced models find the cells.

        Under caps and `rows`, local search helps too. Under `edits`, every model has them.
        """
        from otmodel.milp.presolve import scaled_at

        params, problem, priced = self.params, goal.problem, self.params.priced
        is_searched = rows is not None and params.local_search
        polish: Polish = Lemma1Polish() if is_searched and not rows else Goal.offer
        relaxation = CellRelaxation(
            params.priced_cells,
            lambda _: guide,
            polish,
            [] if edits else symmetric_pairs(problem),  # a row may tell equal UAVs apart
            rows and scaled_at(rows, problem, guide.shares),
        )
        if edits and (edits.rows.own or edits.rows.nonlinear):
            # Prices do not see a user's own variables, so a small node always gets a model.
            priced = replace(priced, always_points=params.model_points)
        models = PricedModels(relaxation, _formulate(goal, edits), priced)
        relaxation.at_root = models.at_root
        packing = AnyPacking(
            polish, lambda model: not edits or edits.add_to(model, relaxation.whole)
        )
        wanted = (models.round, params.rounding), (repair_node, is_searched)
        heuristics = [heuristic for heuristic, is_wanted in wanted if is_wanted]
        finishers = (models.finish,) if rows is None else (packing, models.finish)
        brancher = partial(branch_on_cells, widest_gap=BRANCHING_GAP)
        return Tree(goal, Parts(relaxation, brancher, heuristics, finishers))

    def _constrained(
        self, problem: CellProblem, start: Cells, job: Job, limit: float
    ) -> BoundedCells:
        """Solve a problem that has power caps, or no solution to start from."""
        narrowed = _within_caps(problem)
        if narrowed is None or propagate(narrowed, []) is None:
            return impossible(problem)
        goal, guide = self._relaxed(problem, [start.shares] * start.is_valid, job, limit, False)
        best = cheapest(start, Cells.of(problem, guide.shares, guide.multipliers))
        goal = replace(goal, problem=narrowed, best=best)
        if goal.floor >= goal.cutoff and not self.needs_model:
            found = BoundedCells(best, goal.proved(goal.floor), Proof("bound"))
        else:
            found = self._priced_tree(goal, guide, Rows.none(*problem.loss.shape)).search()
        is_impossible = not found.cells.is_valid and problem.is_ruled_out_by(found.bound)
        return replace(found, bound=np.inf) if is_impossible else found

    def _relaxed(
        self, problem: CellProblem, starts: Sequence[Shares], job: Job, limit: float, has_rows: bool
    ) -> tuple[Goal, Cells]:
        """Solve without the caps and rows. Return a goal with that floor, and the cells as a guide.

        If there are no such cells, the guide is rough and invalid.
        """
        relaxed, clock, workers, floor = problem.uncapped(), job.clock, job.workers, 0.0
        improved = (improve(relaxed, shares, clock, workers) for shares in starts)
        guide = cheapest(lemma1_cells(relaxed, clock, workers), *improved)
        if guide.is_valid:
            is_unbroken = not has_rows and Cells.of(problem, guide.shares).is_valid
            part = job.part(UNBROKEN_SHARE if is_unbroken else RELAXED_SHARE)
            found = self.search_tree(Goal(relaxed, guide, part, limit)).search()
            guide, floor = found.cells, found.bound
        else:
            guide = rough_cells(relaxed, clock)
        typical = max(problem.objective_at(guide), floor) or np.inf
        limit = min(limit, problem.objective_limit)
        return Goal(problem, no_cells(problem), job, limit, floor=floor, typical=typical), guide


def selection_goal(candidates: Candidates, start: Cells, guide: Cells, job: Job) -> Goal:
    """Make the goal of a tree on candidates, whose cells number the UAVs as the candidates are."""
    problem = candidates.problem
    typical = problem.objective(guide.shares) or np.inf
    return Goal(problem, start, job, problem.objective_limit, typical=typical)


def _within_caps(problem: CellProblem) -> CellProblem | None:
    from otmodel.milp.narrowing import within_caps

    return within_caps(problem)


def impossible(problem: CellProblem) -> BoundedCells:
    """Make the answer for a problem that is proved to have no cells."""
    return BoundedCells(no_cells(problem), np.inf, Proof("bound"))


def _formulate(goal: Goal, edits: "Edits | None") -> Formulate:
    """Choose the model of each node: the priced one, or a named one that prices strengthen."""
    from otmodel.formulations.priced import Priced
    from otmodel.milp.edits import Edited
    from otmodel.milp.strengthening import Strengthened

    def formulate(node: Node, dual: DualBound | None) -> Formulation:
        if edits:
            return Edited(Priced(dual), edits, node, cautious=dual is None)
        if goal.job.options.formulation in (None, Priced.name):
            return Priced(dual)
        named = choose_formulation(goal.job.options.formulation, goal.problem)
        return named if dual is None else Strengthened(named, dual, node.problem.ceiling)

    return formulate
