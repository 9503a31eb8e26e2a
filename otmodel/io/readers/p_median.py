"""The p-median benchmarks: OR-Library's graphs, and two layouts of capacitated problems.

    graph                     `n edges p`, then `i j length` for each edge
    Osman and Christofides    the number of problems; then for each `id optimum`, `n p capacity`,
                              and `node x y demand` for each node
    Lorena and Senne          `n p`, then `x y capacity demand` for each node

They are told apart by how many numbers their first lines have. None of them is a table of users
that could be read without naming its columns, so such a table is never taken for one.
"""

from collections.abc import Callable
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from otmodel.io.files import blaming, peek, read_utf8
from otmodel.io.readers.location import NUMBER, Line, LocationProblem, Problems, lines_of
from otmodel.problem.arrays import LARGEST_COORDINATE, Floats
from otmodel.problem.errors import InputError

_GRAPH_HINT = "it is read as a p-median graph; for a table of users, give --x and --y"


def read_p_medians(path: Path) -> Problems:
    """Read the problems in the file. There are none if it does not begin like a p-median file."""
    parse = _parser_for(list(islice(lines_of(peek(path)), 4)))
    if parse is None:
        return {}
    with blaming(path):
        return parse(list(lines_of(read_utf8(path).decode())))


def _parser_for(head: list[Line]) -> Callable[[list[Line]], Problems] | None:
    widths = [_width(line.cells) for line in head]
    if widths == [1, 2, 3, 4] or widths[:3] == [2, 3, 4]:
        return _osman_christofides
    if widths[:2] == [2, 4]:
        return _lorena_senne
    if widths[:2] == [3, 3]:
        (n, edges, p), (i, j, _) = (map(float, line.cells) for line in head[:2])
        are_nodes = all(node.is_integer() and 1 <= node <= n for node in (n, i, j))
        if are_nodes and edges.is_integer() and p.is_integer() and edges >= n - 1:
            return _graph
    return None


def _width(cells: list[str]) -> int:
    """Count a line's cells, or 0 for text.

    Three numbers are data, so a bad fourth gets a message.
    """
    numbers = sum(NUMBER.fullmatch(cell) is not None for cell in cells)
    return len(cells) if numbers >= min(len(cells), 3) else 0


def _graph(lines: list[Line]) -> Problems:
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components, dijkstra

    first, *rest = lines
    try:
        size, edges, medians = first.read("n edges p")
        n, p = first.sizes(size, medians)
        # Of repeated edges the last counts, in either direction: the published optima rest on it.
        lengths = dict(_edge(line, n) for line in rest)
        first.require_count(edges, len(rest), "edges")
        graph = csr_array(([*lengths.values()], tuple(np.array([*lengths]).T)), shape=(n, n))
        parts = connected_components(graph, directed=False)[1]
        for node in np.flatnonzero(parts != parts[0])[:1]:
            raise InputError(f"no path leads from node 1 to node {node + 1}")
    except InputError as error:
        raise InputError(f"{error} ({_GRAPH_HINT})") from None
    return {"1": lambda: LocationProblem(dijkstra(graph, directed=False), p)}


def _edge(line: Line, n: int) -> tuple[tuple[int, int], float]:
    *ends, length = line.read("i j length")
    i, j = sorted(line.whole("a node", end, 1, n) - 1 for end in ends)
    if length < 0:
        raise line.fault(f"a length must be 0 or more; got {length:.15g}")
    return (i, j), length


def _osman_christofides(lines: list[Line]) -> Problems:
    """Parse a collection, or one problem that was cut out of it and lacks the first line."""
    problems: Problems = {}
    start = first = int(len(lines[0].cells) == 1)
    while start < len(lines):
        title, *rest = lines[start : start + 2]
        label = str(title.whole("the id", title.read("id optimum")[0], 0, LARGEST_COORDINATE))
        if label in problems:
            raise title.fault(f"problem {label} comes twice")
        if not rest:
            raise title.fault(f"the file ends before the size of problem {label}")
        size, medians, capacity = rest[0].read("n p capacity")
        n, p = rest[0].sizes(size, medians)
        rest[0].positive("the capacity", capacity)
        nodes = [_node(line, k) for k, line in enumerate(lines[start + 2 : start + 2 + n], 1)]
        rest[0].require_count(n, len(nodes), "nodes")
        problems[label] = partial(_on_plane, p, np.array(nodes), capacity, round_down=True)
        start += 2 + n
    if first:
        lines[0].require_count(lines[0].read("problems")[0], len(problems), "problems")
    return problems


def _node(line: Line, expected: int) -> tuple[float, float, float]:
    node, x, y, demand = line.read("node x y demand")
    if node != expected:
        raise line.fault(f"node {expected} should come here; got {node:.15g}")
    return x, y, line.positive("a demand", demand)


def _lorena_senne(lines: list[Line]) -> Problems:
    first, *rest = lines
    n, p = first.sizes(*first.read("n p"))
    nodes, capacity = [], rest[0].read("x y capacity demand")[2]
    for line in rest:
        x, y, own, demand = line.read("x y capacity demand")
        if line.positive("the capacity", own) != capacity:
            raise line.fault(
                f"the nodes of a p-median file must share one capacity; got {own:.15g} "
                f"after {capacity:.15g}"
            )
        nodes.append((x, y, line.positive("a demand", demand)))
    first.require_count(n, len(nodes), "nodes")
    return {"1": partial(_on_plane, p, np.array(nodes), capacity, round_down=False)}


def _on_plane(p: int, nodes: Floats, capacity: float, round_down: bool) -> LocationProblem:
    """Pose the problem of `nodes`, which are rows (x, y, demand), with Euclidean distances."""
    from scipy.spatial.distance import cdist

    xy = nodes[:, :2]
    distances = cdist(xy, xy)
    costs = np.floor(distances) if round_down else distances
    return LocationProblem(costs, p, xy, nodes[:, 2], capacity)
