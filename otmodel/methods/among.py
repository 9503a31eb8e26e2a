"""A proof among candidates: the first solution, and then the tree that the planner chooses."""

from dataclasses import replace
from typing import Any

import numpy as np

from otmodel.association.feasibility import NoCells, over_cap, require_links
from otmodel.association.steps import require_finite
from otmodel.check.rules import rules_of
from otmodel.engine.candidates import Candidates, at_candidates
from otmodel.engine.tree import BoundedCells
from otmodel.heuristics.candidates.crews import CrewSearch
from otmodel.heuristics.candidates.local_search import LocalSearch
from otmodel.heuristics.cells.lemma1 import improve
from otmodel.methods.plans import Params, Planner
from otmodel.problem.cells import Cells, cheapest, no_cells
from otmodel.problem.instance import Instance
from otmodel.problem.outcome import Outcome
from otmodel.problem.shares import Shares
from otmodel.problem.solution import Solution
from otmodel.runtime.job import Job

# Under rules on flying, the search has at least this share of the time, and that without the rules
# the second share of it.
CREW_SHARE, LOOSE_SHARE = 0.25, 0.2


def select(
    job: Job, start: Solution | None, search_share: float = 0.0, params: Params | None = None
) -> Outcome:
    """Find the best candidates and cells, from a `start` that keeps the rules if there is one.

    A swap search comes first, with `search_share` of the time.
    """
    candidates = Candidates.of(job.instance, job.workers)
    require_links(candidates.posed, proved=True)
    job.log.as_solution = candidates.solution
    guide = no_cells(candidates.problem) if start is None else candidates.cells(start)
    found = choose(candidates, guide, job, search_share, params)
    if not found.cells.is_valid:
        is_proved = found.bound == np.inf
        claim = "no choice of candidates keeps" if is_proved else "no choice was found that keeps"
        if candidates.rules:
            raise NoCells(f"{claim} {_rules(job.instance)}", is_proved)
        require_finite(candidates.posed, found.cells)
        fault = over_cap(candidates.posed, candidates.problem.powers(found.cells.shares))
        raise NoCells(f"{claim} the power caps: in one that was tried, {fault}", is_proved)
    solution = candidates.solution(found.cells.shares)
    return Outcome(
        solution, found.bound, found.bound, found.proof, found.model, prices=found.prices
    )


def choose(
    candidates: Candidates,
    start: Cells,
    job: Job,
    search_share: float = 0.0,
    params: Params | None = None,
) -> BoundedCells:
    """Find and bound the best cells among the `candidates`. The `start` may be invalid, or empty.

    If none are found, the cells are invalid ones that were tried, and a bound of inf is a proof.
    """
    return proved_choice(*first_choice(candidates, start, job, search_share), job, params)


def first_choice(
    candidates: Candidates, start: Cells, job: Job, search_share: float
) -> tuple[Candidates, Cells]:
    """Narrow the candidates by their caps, and find cells that guide the proof, valid or not."""
    if candidates.rules:
        return _first_crew(candidates, start, job, max(search_share, CREW_SHARE))
    candidates = _within_caps(candidates)
    guide = _searched(candidates, start, job, search_share)
    if not (guide.is_valid or len(start.shares.point)):
        guide = _searched(candidates, _any_cells(candidates, job, search_share), job, search_share)
    guide = guide if guide.is_valid or len(guide.shares.point) else start
    if candidates.has_opening:
        candidates = replace(candidates, expected=len(candidates.chosen(guide.shares)[0]))
    return candidates, guide


def proved_choice(
    candidates: Candidates, guide: Cells, job: Job, params: Params | None = None
) -> BoundedCells:
    """Run the tree on the candidates from the `guide`."""
    first = guide if guide.is_valid else no_cells(candidates.problem)
    found = Planner.of(job.options, params).selection(candidates, first, guide, job)
    if found.cells.is_valid:
        return found
    is_proved = candidates.problem.is_ruled_out_by(found.bound)
    return replace(found, cells=guide, bound=np.inf if is_proved else found.bound)


def _first_crew(
    candidates: Candidates, start: Cells, job: Job, share: float
) -> tuple[Candidates, Cells]:
    """Search under the rules on flying, from the `start` and from a choice without those rules."""
    crew, searching = candidates.crew(start.loads), job.within(share)
    loose, guide = first_choice(
        replace(candidates, rules=()), start, job.part(), share * LOOSE_SHARE
    )
    candidates = replace(loose, rules=candidates.rules)
    search = CrewSearch(candidates, searching)
    found = search.around(guide.loads, candidates.expected)
    if crew is not None:
        search.best = cheapest(
            search.best, candidates.flown(Cells.of(loose.problem, start.shares), crew)
        )
        given = search.descended(crew)
        found = given if given and given.beats(found) else found
    best = search.perturbed(found)
    return candidates, best if best.is_valid else replace(guide, objective=np.inf)


def _searched(candidates: Candidates, start: Cells, job: Job, share: float) -> Cells:
    return LocalSearch(candidates, job.within(share)).iterated(start) if share else start


def _within_caps(candidates: Candidates) -> Candidates:
    """Remove the loads and pairs that break a cap on their own."""
    if not candidates.problem.is_capped:
        return candidates
    from otmodel.milp.narrowing import within_caps

    problem = within_caps(candidates.problem) or candidates.problem
    return candidates.with_problem(problem)


def _any_cells(candidates: Candidates, job: Job, search_share: float) -> Cells:
    """Find cells that keep all rules but perhaps the caps."""
    loose = candidates.with_problem(candidates.problem.uncapped())
    found = no_cells(loose.problem)
    if candidates.problem.is_capped:
        found = _searched(loose, found, job, search_share)
    chosen, shares = candidates.chosen(found.shares if found.is_valid else _packed(candidates, job))
    problem = candidates.at(chosen)
    cells = cheapest(Cells.of(problem, shares), improve(problem, shares, job.clock, job.workers))
    return Cells.of(candidates.problem, at_candidates(cells.shares, chosen))


def _packed(candidates: Candidates, job: Job) -> Shares:
    """Find any cells by a model, which under a reach is set covering."""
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
