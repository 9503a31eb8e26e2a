"""Load or compile every kernel before a clock starts."""

from dataclasses import replace
from functools import cache
from importlib import import_module

import numpy as np

from otmodel.association.relaxation import cell_ascent
from otmodel.engine.candidates import Candidates
from otmodel.engine.dual import DualFunction
from otmodel.engine.node import Node
from otmodel.engine.posing import nearest, pose
from otmodel.engine.reduction.core import regrets_at
from otmodel.engine.reduction.fixing import fix_by_reduced_cost
from otmodel.engine.subgradient import SubgradientAscent
from otmodel.engine.subproblem.pricing import subproblems
from otmodel.heuristics.candidates.annealing import Annealing
from otmodel.heuristics.candidates.swaps import SwapTable, swap_search
from otmodel.heuristics.cells.lemma1 import lemma1_cells
from otmodel.heuristics.cells.repair import repair
from otmodel.heuristics.positions.location_allocation import LocationAllocation
from otmodel.oracles.box.exact_pricer import ExactPricer
from otmodel.oracles.box.merging import Merging
from otmodel.oracles.box.point_tree import PointTree
from otmodel.oracles.box.pricer import Pricer
from otmodel.oracles.box.zones import Zoning
from otmodel.oracles.median import MedianOracle, ranked
from otmodel.problem.fleet import Fleet
from otmodel.problem.instance import Instance
from otmodel.problem.options import Options
from otmodel.problem.radio import Radio
from otmodel.problem.users import Users
from otmodel.runtime.clock import Clock
from otmodel.runtime.job import Job
from otmodel.runtime.kernels import announcing_compilation
from otmodel.runtime.workers import Workers
from otmodel.selection.bounds import general_oracle

_POSITIONS = np.array([[0.0, 0, 1], [2, 0, 1]])
_INSTANCE = Instance(Users([[0, 0], [1, 0], [3, 0]], [1, 2, 3]), Fleet.free(2, altitude=1))


def warm_up(
    *,
    free: bool = True,
    prove: bool = False,
    models: bool = False,
    candidates: bool = False,
    certificate: bool = False,
) -> None:
    """Run the kernels once, on three points. Each of the flags asks for more of them."""
    with announcing_compilation():
        _association()
        if free:
            _search()
        if models:
            _models()
        if prove:
            _proof()
        if candidates:
            _selection()
        if certificate:
            _certificate()


@cache
def _association() -> None:
    clock, workers = Clock(np.inf), Workers()
    problem = pose(_INSTANCE, _POSITIONS, workers).problem
    nearest(_INSTANCE.users.xy, _POSITIONS)
    lemma1_cells(replace(problem, split=True, max_load=np.array([1.5, 6])), clock, workers)
    # With no time to price the limits, the search has to shed an overload.
    lemma1_cells(replace(problem, split=True, max_load=np.array([0.5, 5.5001])), Clock(0), workers)
    cells = lemma1_cells(problem, clock, workers)
    problem = replace(problem, ceiling=2 * cells.objective)
    root = Node.root(problem, cells, workers)
    ascent = cell_ascent(root, 1e-30, clock, workers)
    ascent.step()
    fix_by_reduced_cost(problem, ascent.best, clock, workers)


@cache
def _models() -> None:
    import_module("otmodel.milp.refine")
    clock, workers = Clock(np.inf), Workers()
    problem = pose(_INSTANCE, _POSITIONS, workers).problem
    root = Node.root(problem, lemma1_cells(problem, clock, workers), workers)
    regrets = regrets_at(root, cell_ascent(root, 1.0, clock, workers).best)
    repair(problem, root.rows, root.home, regrets, np.zeros(0), 1.0, clock)


@cache
def _search() -> None:
    for module in ("otmodel.heuristics.positions.recombination", "scipy.optimize"):
        import_module(module)
    LocationAllocation(_INSTANCE).local_optimum(_POSITIONS, Clock(np.inf))


@cache
def _proof() -> None:
    import_module("scipy.spatial")
    job = Job(_INSTANCE, Options(), Clock(np.inf), Workers())
    tree, zoning = PointTree.of(_INSTANCE, job.clock), Zoning.of(_INSTANCE)
    assert tree is not None
    pricer = Pricer(job, Merging(_INSTANCE, tree, None))
    pricer.price(zoning, np.zeros(3), np.zeros(1, dtype=np.int64), np.ones((1, 4)), 1.0)
    ExactPricer(job, tree, np.zeros(3)).prove(zoning, 0, -1.0, 1.0)


@cache
def _selection() -> None:
    clock, problem = Clock(np.inf), pose(_INSTANCE, _POSITIONS, Workers()).problem
    loss, weights, both, flies = problem.loss, problem.weights, np.arange(2), np.ones(2, np.bool_)
    swap_search(SwapTable(loss, weights, 1.0, ~flies), both[:1], both, clock)
    ranking = ranked(loss, clock)
    assert ranking is not None
    fleet = Fleet.among(_POSITIONS, 2, max_users=5)
    for radio in (Radio(), Radio(load_cost="constant")):
        job = Job(replace(_INSTANCE, fleet=fleet, radio=radio), Options(), clock, Workers())
        candidates = Candidates.of(job.instance, job.workers)
        branch = candidates.branch
        for oracle in (
            general_oracle(candidates, branch, job, True),
            MedianOracle(weights, branch, ranking),
        ):
            SubgradientAscent(DualFunction(weights, branch, branch.rows), oracle, np.zeros(3), 1.0)
    start = lemma1_cells(candidates.problem, clock, job.workers)
    Annealing(candidates, np.random.default_rng(0)).run(start, 1.0, clock, batches=1)


@cache
def _certificate() -> None:
    from otmodel.certificate.cover import Aims, cover

    import_module("otmodel.certificate.writer")
    sub = subproblems(pose(_INSTANCE, _POSITIONS, Workers()).problem, np.zeros(3))[0]
    cover(sub._replace(max_load=1.0), Aims(0.0, 0.0, 1.0))
