"""Potentials and negative cycles in a dense graph, given as a K × K table of edge lengths."""

import networkx as nx
import numpy as np

from otmodel.problem.arrays import Floats

_SOURCE = -1
_EDGES_PER_ROUND = 4


def potentials(lengths: Floats) -> Floats | None:
    """The greatest u ≤ 0 with u_k ≤ u_i + lengths_ik; None if a negative cycle rules it out.

    A missing edge has length inf. An edge joins the graph only once the potentials break it, so
    that networkx sees a few edges per node, not K².
    """
    count = len(lengths)
    graph = nx.DiGraph()
    graph.add_weighted_edges_from((_SOURCE, node, 0.0) for node in range(count))
    waiting, found = lengths.copy(), np.zeros(count)
    while True:
        excess = found[:, None] + waiting - found
        tails = np.argsort(excess, axis=0)[:_EDGES_PER_ROUND].ravel()
        heads = np.resize(np.arange(count), len(tails))
        broken = excess[tails, heads] < 0
        if not broken.any():
            return found
        tails, heads = tails[broken], heads[broken]
        edges = zip(tails.tolist(), heads.tolist(), waiting[tails, heads].tolist(), strict=True)
        graph.add_weighted_edges_from(edges)
        waiting[tails, heads] = np.inf
        try:
            _, distances = nx.bellman_ford_predecessor_and_distance(graph, _SOURCE, heuristic=True)
        except nx.NetworkXUnbounded:
            return None
        found = np.array([distances[node] for node in range(count)], dtype=float)
