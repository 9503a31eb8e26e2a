"""Between a model's x[i, j] and shares that hold exactly, without a solver's tolerances."""

from dataclasses import replace
from itertools import pairwise

import networkx as nx
import numpy as np
import pyomo.environ as pyo

from otmodel.formulations.flying import has_flies
from otmodel.problem.arrays import Floats, Ints
from otmodel.problem.cells import CellProblem
from otmodel.problem.errors import InputError
from otmodel.problem.shares import Shares

SMALLEST_SHARE = 1e-11

# Split loads are brought this far under their limits, so that any order of summing agrees.
HEADROOM = 1e-13


def set_start(model: pyo.ConcreteModel, problem: CellProblem, shares: Shares) -> None:
    table = shares.table(problem.uav_count, problem.point_count).tolist()
    for (i, j), share in model.x.items():
        if not share.fixed:
            share.set_value(table[i][j], skip_validation=True)
    if has_flies(model):
        for flies, load in zip(model.flies.values(), problem.loads(shares), strict=True):
            if not flies.fixed:
                flies.set_value(int(load > 0 or flies.lb == 1), skip_validation=True)


def read_shares(model: pyo.ConcreteModel, problem: CellProblem) -> Shares:
    """Read the solver's answer: round it if points are whole, else move it within the limits."""
    table = np.zeros(problem.allowed.shape)
    for pair, share in model.x.items():
        table[pair] = share.value or 0.0
    if (table.sum(axis=0) < 0.5).any():
        raise InputError("the model's solution leaves a point unserved: it needs Σ_i x[i, j] = 1")
    if not problem.split:
        if (table.max(axis=0, initial=0) < 0.99).any():
            raise InputError("the solver split a point that must be whole: it needs binary x[i, j]")
        return Shares.whole(table.argmax(axis=0))
    if has_flies(model):
        # The least share at a UAV on the ground would cost its whole opening.
        flies = np.array([v.value is None or v.value > 0.5 for v in model.flies.values()])
        problem = replace(problem, allowed=problem.allowed & flies[:, None])
    return split_shares(table * problem.allowed, problem)


def split_shares(table: Floats, problem: CellProblem) -> Shares:
    """Make nearly feasible fractions sum to 1 and keep the load limits."""
    table = np.where(table < SMALLEST_SHARE, 0, table)
    table /= table.sum(axis=0)
    _level(table, problem, problem.min_load * (1 + HEADROOM))
    _level(table, problem, problem.max_load * (1 - HEADROOM))
    return Shares.from_table(table)


def _level(table: Floats, problem: CellProblem, limits: Floats) -> None:
    """Pass users along chains of UAVs, from those above their `limits` to those below."""
    for _ in range(problem.uav_count**2):
        loads = problem.base_load + table @ problem.weights
        room, noise = limits - loads, HEADROOM / 4 * loads
        sources, sinks = np.flatnonzero(room < -noise), np.flatnonzero(room > noise)
        chain = _shortest_chain(table, problem, sources, sinks)
        if chain is None:
            return
        moves = [(i, k, _point_to_move(table, problem, i, k)) for i, k in pairwise(chain)]
        held = min(table[i, j] * problem.weights[j] for i, _, j in moves)
        users = min(-room[chain[0]], room[chain[-1]], held)
        for i, k, j in moves:
            fraction = min(users / problem.weights[j], table[i, j])
            table[[i, k], j] += -fraction, fraction


def _shortest_chain(
    table: Floats, problem: CellProblem, sources: Ints, sinks: Ints
) -> list[int] | None:
    """Find a chain of UAVs from a source to a sink, if possible through points already split."""
    if len(sources) == 0 or len(sinks) == 0:
        return None
    serves = (table * problem.weights > 0).astype(float)
    lengths = np.where(serves @ serves.T > 0, 1, len(table)) * (serves @ problem.allowed.T > 0)
    graph = nx.from_numpy_array(lengths, create_using=nx.DiGraph)
    distances, chains = nx.multi_source_dijkstra(graph, set(sources.tolist()))
    reached = [sink for sink in sinks.tolist() if sink in chains]
    return chains[min(reached, key=distances.get)] if reached else None


def _point_to_move(table: Floats, problem: CellProblem, giver: int, taker: int) -> int:
    points = np.flatnonzero((table[giver] * problem.weights > 0) & problem.allowed[taker])
    order = np.lexsort((problem.loss[taker, points], table[taker, points] == 0))
    return int(points[order[0]])
