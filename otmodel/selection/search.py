"""Selection by branching on candidates or, without reduction, by one Pyomo model."""

from dataclasses import replace
from typing import Any

from otmodel.association.feasibility import NoCells, over_cap, require_links
from otmodel.association.steps import by_branching, by_full_model, uses_prices
from otmodel.check.rules import rules_of
from otmodel.engine.candidates import Candidates, at_candidates
from otmodel.engine.reduction.fixing import propagate
from otmodel.engine.tree import BoundedCells
from otmodel.formulations.registry import choose_formulation
from otmodel.heuristics.candidates.local_search import LocalSearch
from otmodel.heuristics.cells.lemma1 import improve
from otmodel.problem.cells import CellProblem, Cells, cheapest, no_cells
from otmodel.problem.instance import Instance
from otmodel.problem.outcome import Outcome
from otmodel.problem.shares import Shares
from otmodel.problem.solution import Solution
from otmodel.runtime.job import Job
from otmodel.selection.modelled_tree import ModelledCandidateTree
from otmodel.selection.subgradient_tree import SubgradientTree
from otmodel.selection.tree import CandidateTree

# With more candidates than this, the bundle method's master problem takes too long.
MOST_FOR_BUNDLE = 100


def select(job: Job, start: Solution | None, search_share: float = 0.0) -> Outcome:
    """The best candidates and cells, from a `start` that keeps the rules if there is one.

    A swap search comes first, with `search_share` of the time.
    The method `milp` has a priced model solve each set of candidates. With a named formulation, or
    with `reduce=False`, the solver gets the full model.
    """
    options, candidates = job.options, Candidates.of(job.instance, job.workers)
    require_links(candidates.posed, proved=True)
    candidates = _within_caps(candidates)
    job.log.as_solution = candidates.solution
    guide = no_cells(candidates.problem) if start is None else candidates.cells(start)
    guide = _searched(candidates, guide, job, search_share)
    if start is None and not guide.is_valid:
        guide = _searched(candidates, _any_cells(candidates, job, search_share), job, search_share)
    first = guide if guide.is_valid else no_cells(candidates.problem)
    if (
        options.reduce and options.method != "milp" and not options.strengthen
    ) or first.objective == 0:
        found = _tree(candidates, first, guide, job).search()
    elif uses_prices(options):
        found = ModelledCandidateTree(candidates, first, guide, _by_priced_model, job).search()
    else:
        found = _by_full_model(candidates, first, job)
    if not found.cells.is_valid:
        is_proved = candidates.problem.is_ruled_out_by(found.bound)
        claim = "no choice of candidates keeps" if is_proved else "no choice was found that keeps"
        fault = over_cap(candidates.posed, candidates.problem.powers(guide.shares))
        raise NoCells(f"{claim} the power caps: in one that was tried, {fault}", is_proved)
    solution = candidates.solution(found.cells.shares)
    return Outcome(solution, found.bound, found.bound, found.proof, found.model)


def _searched(candidates: Candidates, start: Cells, job: Job, share: float) -> Cells:
    return LocalSearch(candidates, job.within(share)).iterated(start) if share else start


def suits_subgradients(candidates: Candidates) -> bool:
    return candidates.is_p_median or candidates.is_capacitated or len(candidates) > MOST_FOR_BUNDLE


def _tree(candidates: Candidates, start: Cells, guide: Cells, job: Job) -> CandidateTree:
    if start.is_valid and suits_subgradients(candidates):
        return SubgradientTree(candidates, start, job)
    return CandidateTree(candidates, start, job, guide)


def _within_caps(candidates: Candidates) -> Candidates:
    """Without the loads and pairs that break a cap on their own."""
    if not candidates.problem.is_capped:
        return candidates
    from otmodel.milp.narrowing import within_caps

    problem = within_caps(candidates.problem) or candidates.problem
    return replace(candidates, posed=replace(candidates.posed, problem=problem))


def _any_cells(candidates: Candidates, job: Job, search_share: float) -> Cells:
    """Cells that keep all rules but perhaps the caps."""
    loose = replace(candidates.posed, problem=candidates.problem.uncapped())
    found = no_cells(loose.problem)
    if candidates.problem.is_capped:
        found = _searched(replace(candidates, posed=loose), found, job, search_share)
    chosen, shares = candidates.chosen(found.shares if found.is_valid else _packed(candidates, job))
    problem = candidates.only(chosen)
    cells = cheapest(Cells.of(problem, shares), improve(problem, shares, job.clock, job.workers))
    return Cells.of(candidates.problem, at_candidates(cells.shares, chosen))


def _packed(candidates: Candidates, job: Job) -> Shares:
    """By a model, which under a reach is set covering."""
    from otmodel.milp.packing import find_packing
    from otmodel.milp.selection import limit_the_fleet

    def add_rows(model: Any) -> bool:
        limit_the_fleet(model, candidates.count, candidates.required)
        return True

    shares, is_impossible = find_packing(candidates.problem, job.options, job.clock, add_rows)
    if shares is None:
        new = candidates.count - candidates.required.sum()
        claim = "no" if is_impossible else "in the time given, no"
        rules = _rules(job.instance)
        raise NoCells(f"{claim} {new} of the candidates can keep {rules}", is_impossible)
    return shares


def _rules(instance: Instance) -> str:
    titles = [rule.title for rule in rules_of(instance) if rule.title]
    return " and ".join(titles) or "to finite path losses"


def _by_priced_model(problem: CellProblem, limit: float, job: Job) -> BoundedCells:
    if problem.is_capped or propagate(problem, []) is None:
        return by_branching(problem, no_cells(problem), job, limit)
    from otmodel.association.priced_tree import PricedTree

    tree = PricedTree(problem, no_cells(problem), job)
    tree.limit = limit
    return tree.search()


def _by_full_model(candidates: Candidates, start: Cells, job: Job) -> BoundedCells:
    """The solver's tolerance can leave tiny parts of split points at grounded candidates."""
    from otmodel.milp.answers import split_shares
    from otmodel.milp.selection import AtMost

    formulation = choose_formulation(job.options.formulation, candidates.problem)
    model = AtMost(candidates.count, formulation, candidates.required)
    found = by_full_model(candidates.problem, start, job.with_options(formulation=model))
    if not found.cells.is_valid:
        return found
    chosen, shares = candidates.chosen(found.cells.shares)
    problem = candidates.only(chosen)
    if problem.split:
        shares = split_shares(shares.table(*problem.allowed.shape), problem)
    cells = Cells.of(candidates.problem, at_candidates(shares, chosen))
    return replace(found, cells=cheapest(start, cells))
