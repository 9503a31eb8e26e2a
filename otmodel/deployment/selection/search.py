"""Selection by branching on candidates or, without reduction, by one Pyomo model."""

from dataclasses import replace

from otmodel.association.branch_and_bound import BoundedCells
from otmodel.association.steps import by_full_model, uses_prices
from otmodel.deployment.selection.candidates import Candidates, at_candidates
from otmodel.deployment.selection.modelled_tree import ModelledCandidateTree
from otmodel.deployment.selection.tree import CandidateTree
from otmodel.formulations.registry import choose_formulation, is_restriction
from otmodel.problem.cells import CellProblem, Cells, cheapest, no_cells
from otmodel.problem.errors import InputError
from otmodel.problem.outcome import Outcome
from otmodel.problem.solution import Solution
from otmodel.runtime.job import Job


def select(job: Job, start: Solution) -> Outcome:
    """The best candidates and cells, from a `start` that keeps the load limits.

    The method `milp` has a priced model solve each set of candidates. With a named formulation, or
    with `reduce=False`, the solver gets the full model.
    """
    options, candidates = job.options, Candidates.of(job.instance, job.workers)
    first = candidates.cells(start)
    if is_restriction(options.formulation):
        raise InputError("a restriction, such as transport, cannot choose among candidates")
    if (options.reduce and options.method != "milp" and not options.strengthen) or first.power == 0:
        found = CandidateTree(candidates, first, job).search()
    elif uses_prices(options):
        found = ModelledCandidateTree(candidates, first, first, _by_priced_model, job).search()
    else:
        found = _by_full_model(candidates, first, job)
    solution = candidates.solution(found.cells.shares)
    return Outcome(solution, found.bound, found.bound, found.proof, found.model)


def _by_priced_model(problem: CellProblem, limit: float, job: Job) -> BoundedCells:
    from otmodel.association.priced_tree import PricedTree

    tree = PricedTree(problem, no_cells(problem), job)
    tree.limit = limit
    return tree.search()


def _by_full_model(candidates: Candidates, start: Cells, job: Job) -> BoundedCells:
    """The solver's tolerance can leave tiny parts of split points at grounded candidates."""
    from otmodel.milp.answers import split_shares
    from otmodel.milp.selection import AtMost

    model = AtMost(
        candidates.count, choose_formulation(job.options.formulation, candidates.problem)
    )
    found = by_full_model(candidates.problem, start, job.with_options(formulation=model))
    chosen, shares = candidates.chosen(found.cells.shares)
    problem = candidates.only(chosen)
    if problem.split:
        shares = split_shares(shares.table(*problem.allowed.shape), problem)
    cells = Cells.of(candidates.problem, at_candidates(shares, chosen))
    return replace(found, cells=cheapest(start, cells))
