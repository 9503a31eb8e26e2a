"""Branch and bound from the worst solution, with the local search switched off.

A bound is capped at the best power found, so a good search would hide a bad bound.
"""

from dataclasses import replace

from otmodel import Fleet, Instance, Users
from otmodel.engine.goal import Goal
from otmodel.methods.plans import DEFAULT, Planner
from otmodel.problem.cells import Cells
from otmodel.problem.options import Options
from otmodel.problem.shares import Shares
from otmodel.runtime.clock import Clock
from otmodel.runtime.job import Job
from otmodel.runtime.workers import Workers

# The trees on a bare `CellProblem` read only the sense of their job's objective.
LEAST_POWER = Instance(Users([[0, 0]]), Fleet.free(1))


def job_for(instance=LEAST_POWER, seconds=600, **options):
    return Job(instance, Options(threads=1, **options), Clock(seconds), Workers())


def all_at_the_first(problem, *_):
    return Cells.of(problem, Shares.whole([0] * problem.point_count))


# Solutions then come only from leaves and models.
SEARCH_OFF = replace(DEFAULT, rounding=False, local_search=False, search_set=all_at_the_first)


def with_short_ascents(params, steps):
    """Weak bounds make a tree branch."""
    changes = {}
    for name in ("cells", "priced_cells"):
        cells = getattr(params, name)
        changes[name] = replace(cells, ascent=replace(cells.ascent, most_steps=steps))
    return replace(params, **changes)


def searched(problem, start, job, params=SEARCH_OFF):
    """What the plain tree on cells finds and proves."""
    return Planner.of(job.options, params).search_tree(Goal(problem, start, job)).search()
