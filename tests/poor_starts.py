"""Branch and bound from the worst solution, with the local search switched off.

A bound is capped at the best power found, so a good search would hide a bad bound.
"""

from contextlib import contextmanager
from unittest import mock

from otmodel.association import tree
from otmodel.problem.cells import Cells
from otmodel.problem.options import Options
from otmodel.problem.shares import Shares
from otmodel.runtime.clock import Clock
from otmodel.runtime.job import Job
from otmodel.runtime.workers import Workers
from otmodel.selection import tree as candidate_tree


def job_for(instance=None, seconds=600, **options):
    return Job(instance, Options(threads=1, **options), Clock(seconds), Workers())


@contextmanager
def search_off(*, rounding=False):
    """Solutions then come only from leaves and models, and from `rounding` if that is left on."""

    def unchanged(problem, shares, *_):
        return Cells.of(problem, shares)

    def all_at_the_first(problem, *_):
        return Cells.of(problem, Shares.whole([0] * problem.point_count))

    def home(node):
        return node.completed(Shares.whole(node.home))

    with (
        mock.patch.object(tree, "improve", unchanged),
        mock.patch.object(tree, "is_packing", return_value=False),
        mock.patch.object(candidate_tree, "improve", unchanged),
        mock.patch.object(candidate_tree, "lemma1_cells", all_at_the_first),
        mock.patch.object(tree.Node, "rounded", tree.Node.rounded if rounding else home),
    ):
        yield
