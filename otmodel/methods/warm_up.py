"""Load or compile every kernel before a clock starts.

Each stage calls some kernels on three points, with the types that a solve gives them. A new kernel
needs a call here, or a caller that has one: tests/runtime/test_warm_up.py names any that is missed.
"""

from dataclasses import replace
from importlib import import_module

import numpy as np

from otmodel.certificate.anywhere import prove_anywhere
from otmodel.certificate.cover import Aims, cover
from otmodel.certificate.questions import Attempt
from otmodel.check.certificate import instance_arrays
from otmodel.check.verify import Question
from otmodel.engine.candidates import Candidates
from otmodel.engine.master import solve_master
from otmodel.engine.posing import nearest, pose
from otmodel.engine.reduction.fixing import _forced_values
from otmodel.engine.rows import Rows
from otmodel.engine.subgradient import SubgradientAscent
from otmodel.engine.subproblem.loads import bound_intervals, sublevel_intervals
from otmodel.engine.subproblem.pricing import best_column, subproblems
from otmodel.engine.subproblem.small import search_cells
from otmodel.heuristics.candidates.annealing import Annealing
from otmodel.heuristics.candidates.swaps import SwapTable, swap_search
from otmodel.heuristics.cells.lemma1 import lemma1_cells
from otmodel.heuristics.cells.repair import repair
from otmodel.heuristics.positions.filler import Aim, Filler
from otmodel.heuristics.positions.location_allocation import LocationAllocation
from otmodel.oracles import knapsacks, median, shortlists
from otmodel.oracles.box.exact_pricer import ExactPricer
from otmodel.oracles.box.merging import Merging
from otmodel.oracles.box.point_tree import PointTree
from otmodel.oracles.box.pricer import Pricer
from otmodel.oracles.box.stations import best_held_cell, blank_subproblems
from otmodel.oracles.box.zones import Zoning
from otmodel.oracles.site import SiteOracle, Wholeness
from otmodel.problem.cells import CellProblem
from otmodel.problem.fleet import Fleet
from otmodel.problem.instance import Instance
from otmodel.problem.options import Options
from otmodel.problem.outcome import Pricing
from otmodel.problem.users import Users
from otmodel.runtime.clock import Clock
from otmodel.runtime.compiling import run_stages
from otmodel.runtime.job import Job
from otmodel.runtime.workers import Workers

_POSITIONS = np.array([[0.0, 0, 1], [2, 0, 1]])
_INSTANCE = Instance(Users([[0, 0], [1, 0], [3, 0]], [1, 2, 3]), Fleet.free(2, altitude=1))
_CLOCK, _WORKERS = Clock(np.inf), Workers()


def warm_up(
    *,
    free: bool = True,
    prove: bool = False,
    models: bool = False,
    candidates: bool = False,
    certificate: bool = False,
    covering: bool = False,
    annealing: bool = False,
    threads: int | None = None,
) -> None:
    """Load the kernels and the slow modules that a solve needs. Each flag asks for more of them.

    Kernels that are in no cache are compiled in up to `threads` processes; by default, one a core.
    """
    longest_first = {
        _columns: True,
        _exact_box_pricing: prove,
        _cells: True,
        _position_search: free,
        _filling: free,
        _heuristic_box_pricing: prove,
        _candidate_search: candidates,
        _candidate_pricing: candidates,
        _box_certificate: certificate and prove,
        _certificate: certificate,
        _covering: covering,
        _annealing: annealing or candidates,
        _master: True,
        _repair: models,
    }
    run_stages([stage for stage, is_needed in longest_first.items() if is_needed], threads)
    modules = {
        "otmodel.covering.answer": covering,
        "otmodel.milp.presolve": models,
        "otmodel.milp.refine": models,
        "otmodel.milp.strengthening": models,
        "otmodel.formulations.priced": models,
        "otmodel.heuristics.positions.recombination": free,
        "scipy.optimize": free,
        "scipy.spatial": prove,
    }
    for module, is_needed in modules.items():
        if is_needed:
            import_module(module)


def warm_up_all() -> None:
    """Load every kernel, whatever will be solved."""
    warm_up(prove=True, models=True, candidates=True, certificate=True, covering=True)


def _problem() -> CellProblem:
    return pose(_INSTANCE, _POSITIONS, _WORKERS).problem


def _columns() -> None:
    sub = subproblems(_problem(), np.zeros(3))[0]
    best_column(sub, np.zeros(3, np.bool_), 1.0, 0.0)
    search_cells(sub, np.zeros(3, np.bool_), 0.0, 1.0, 1)
    _forced_values(sub, sublevel_intervals(sub, 1.0, 1.0), np.empty(3), np.empty(3))
    bound_intervals(sub, np.ones((1, 2)))


def _cells() -> None:
    problem = _problem()
    nearest(_INSTANCE.users.xy, _POSITIONS)
    lemma1_cells(replace(problem, split=True, max_load=np.array([1.5, 6])), _CLOCK, _WORKERS)
    # With no time to price the limits, the search has to shed an overload.
    lemma1_cells(replace(problem, split=True, max_load=np.array([0.5, 5.5001])), Clock(0), _WORKERS)
    lemma1_cells(problem, _CLOCK, _WORKERS)


def _master() -> None:
    solve_master(np.eye(2), np.ones(2), np.zeros(2, np.int64), np.full(2, 0.5))


def _repair() -> None:
    start, regrets = np.zeros(3, np.int64), np.zeros((2, 3))
    repair(_problem(), Rows.none(2, 3), start, regrets, np.zeros(0), 1.0, _CLOCK)


def _position_search() -> None:
    LocationAllocation(_INSTANCE).local_optimum(_POSITIONS, _CLOCK)


def _filling() -> None:
    Filler(_INSTANCE, Aim.POWER).local_optimum(_POSITIONS, _CLOCK)


def _boxes() -> tuple[Job, PointTree, Zoning]:
    tree = PointTree.of(_INSTANCE, _CLOCK)
    assert tree is not None
    return Job(_INSTANCE, Options(), _CLOCK, _WORKERS), tree, Zoning.of(_INSTANCE)


def _heuristic_box_pricing() -> None:
    job, tree, zoning = _boxes()
    pricer = Pricer(job, Merging(_INSTANCE, tree, None))
    pricer.price(zoning, np.zeros(3), np.zeros(1, np.int64), np.ones((1, 4)), 1.0)
    best_held_cell(blank_subproblems(_INSTANCE)[0]._replace(loss=np.ones(3)), np.zeros(3), 1.0, 0.0)


def _exact_box_pricing() -> None:
    job, tree, zoning = _boxes()
    ExactPricer(job, tree, np.zeros(3)).prove(zoning, 0, -1.0, 1.0)


def _candidate_search() -> None:
    problem, both = _problem(), np.arange(2)
    table = SwapTable(problem.loss, problem.weights, 1.0, np.zeros(2, np.bool_), np.zeros(2))
    swap_search(table, both[:1], both, _CLOCK)


def _annealing() -> None:
    among = replace(_INSTANCE, fleet=Fleet.among(_POSITIONS, 2, max_users=5))
    candidates = Candidates.of(among, _WORKERS)
    start = lemma1_cells(candidates.problem, _CLOCK, _WORKERS)
    Annealing(candidates, np.random.default_rng(0)).run(start, 1.0, _CLOCK, batches=1)


def _candidate_pricing() -> None:
    among = replace(_INSTANCE, fleet=Fleet.among(_POSITIONS, 2, max_users=5, opening_cost=1))
    candidates = Candidates.of(among, _WORKERS)
    problem, branch, prices, both = _problem(), candidates.branch, np.zeros(3), np.arange(2)
    ranking = median.ranked(problem.loss, _CLOCK)
    assert ranking is not None
    sacks = knapsacks.KnapsackOracle(candidates, branch, _CLOCK)
    sacks.forced(prices, np.zeros(2), 1.0)
    branch.forced(np.ones(2))
    sites = SiteOracle(problem, both, Wholeness(), _CLOCK, _WORKERS)
    for oracle in (median.MedianOracle(problem.weights, branch, ranking), sacks, sites):
        ascent = SubgradientAscent(candidates.dual(branch), oracle, prices, 1.0)
        ascent.run(1, 1.0, np.inf, _CLOCK)
    lists = shortlists.joined(problem, [shortlists.Shortlist(both, np.zeros(2), 0.0, 0.0)] * 2)
    shortlists.value_columns(lists, prices, np.zeros(2))
    shortlists.renew_columns(lists, both, prices, 1.0, 0.0, np.zeros(2))
    shortlists.add_columns(lists, both, np.zeros(3))


def _covering() -> None:
    from otmodel.covering.warm_up import covering_kernels  # slow to load

    covering_kernels()


def _box_certificate() -> None:
    attempt = Attempt(Question(instance_arrays(_INSTANCE)), 0.0, 1.0)
    prove_anywhere(attempt, {(): Pricing(np.zeros(3), np.zeros(0), 0.0)}, _CLOCK, True)


def _certificate() -> None:
    cover(subproblems(_problem(), np.zeros(3))[0]._replace(max_load=1.0), Aims(0.0, 0.0, 1.0))
