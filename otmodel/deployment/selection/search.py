"""Selection by branching on candidates or, without reduction, by one Pyomo model."""

from dataclasses import replace

import numpy as np

from otmodel.association.search.descent import Cells
from otmodel.deployment.selection.candidates import Candidates, Choice
from otmodel.deployment.selection.tree import Verdict, search
from otmodel.formulations.registry import choose_formulation
from otmodel.milp.answers import split_shares
from otmodel.milp.refine import solve_cells
from otmodel.milp.selection import AtMost
from otmodel.problem.options import Options
from otmodel.problem.outcome import Outcome
from otmodel.problem.result import Proof
from otmodel.problem.shares import Shares
from otmodel.problem.solution import Solution
from otmodel.runtime.clock import Clock
from otmodel.runtime.job import Job


def select(job: Job, start: Solution) -> Outcome:
    """The best candidates and cells, from a `start` that keeps the load limits.

    The method `milp`, or `reduce=False`, hands the full model to the solver.
    """
    options, clock = job.options, job.clock
    candidates = Candidates.of(job.instance, job.workers)
    first = candidates.choice(start)
    model = AtMost(candidates.count, choose_formulation(options.formulation, candidates.problem))
    if (options.reduce and options.method != "milp") or first.power == 0:
        verdict = search(candidates, first, options, clock, job.workers)
    else:
        verdict = _by_full_model(candidates, first, replace(options, formulation=model), clock)
    return Outcome(
        candidates.solution(verdict.choice),
        lower_bound=verdict.bound,
        association_bound=verdict.bound,
        proof=verdict.proof,
        model=verdict.model,
    )


def _by_full_model(
    candidates: Candidates, start: Choice, options: Options, clock: Clock
) -> Verdict:
    problem, shares = replace(candidates.problem, ceiling=start.power), start.cells.shares
    found = solve_cells(problem, replace(shares, uav=start.chosen[shares.uav]), options, clock)
    best = start
    if found.shares is not None:
        best = min(start, _choice(candidates, found.shares), key=lambda choice: choice.power)
    proof = Proof("milp", found.formulation, problem.point_count)
    return Verdict(best, found.bound, proof, found.stats)


def _choice(candidates: Candidates, shares: Shares) -> Choice:
    """The busiest candidates. The solver's tolerance can leave crumbs of split points at others."""
    table = shares.table(*candidates.problem.allowed.shape)
    chosen = np.sort(np.argsort(-table.sum(axis=1))[: candidates.count])
    problem = candidates.only(chosen)
    kept = (
        split_shares(table[chosen], problem) if problem.split else Shares.from_table(table[chosen])
    )
    return Choice(chosen, Cells.of(problem, kept))
