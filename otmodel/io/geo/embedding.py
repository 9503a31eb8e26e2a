"""Places on a map for nodes of which only the distances or the costs are known."""

import numpy as np

from otmodel.problem.arrays import Floats, repeats

LANDMARKS = 300

# The map is a grid with at least this many squares along its longer side.
SQUARES = 100

_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


def embed(distances: Floats) -> Floats:
    """Place the nodes at distinct rows (x, y), whose distances resemble the given ones."""
    return _on_grid(_scaling(distances))


def embed_pairs(costs: Floats) -> tuple[Floats, Floats]:
    """Place the sites and the users of a table of `costs`, which has a row for each site.

    Users lie along the two main axes of their costs, each divided by its mean since demands scale
    them. A site lies beside the user who prefers it the most.
    """
    means = costs.mean(axis=0)
    profiles = (costs / np.where(means > 0, means, 1)).T
    marked = profiles[:, :: -(-len(costs) // LANDMARKS)]
    centred = marked - marked.mean(axis=0)
    users = _main_axes(centred, centred.T @ centred)
    users *= 2 * SQUARES / (np.ptp(users, axis=0).max() or 1)
    xy = _on_grid(np.vstack([users[profiles.argmin(axis=0)], users]))
    return xy[: len(costs)], xy[len(costs) :]


def _on_grid(xy: Floats) -> Floats:
    """Move each row to the centre of its square, which hides the last bits of the eigenvectors.

    Rows that share a square are spread over it in a spiral.
    """
    side = 10 ** np.floor(np.log10(np.ptp(xy, axis=0).max() / SQUARES or 1))
    squares = np.rint(xy / side)
    rank = repeats(squares)
    radius, angle = 0.45 * np.sqrt(rank / max(rank.max(), 1)), _GOLDEN_ANGLE * rank
    offsets = radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    return np.asarray(np.rint(1000 * (squares + offsets)) / (1000 / side) + 0.0)


def _scaling(distances: Floats) -> Floats:
    """Classical multidimensional scaling of some landmarks, from which all nodes are placed.

    It is de Silva and Tenenbaum's landmark MDS, and is exact for distances on a plane.
    """
    marks = np.arange(0, len(distances), -(-len(distances) // LANDMARKS))
    squared = distances[:, marks] ** 2
    products = (squared[marks].mean(axis=0) - squared) / 2
    products -= products.mean(axis=1, keepdims=True)
    return _main_axes(products, products[marks])


def _main_axes(rows: Floats, products: Floats) -> Floats:
    """Project `rows` on the two leading eigenvectors of `products`, over their values' roots."""
    values, vectors = np.linalg.eigh(products)
    xy = np.zeros((len(rows), 2))
    for axis, value, vector in zip(xy.T, values[::-1], vectors.T[::-1], strict=False):
        if value > 1e-9 * values[-1]:
            # An eigenvector's sign is arbitrary, so its first large entry settles it.
            sign = np.sign(vector[(np.abs(vector) > 0.3 * np.abs(vector).max()).argmax()])
            axis[:] = sign * rows @ vector / np.sqrt(value)
    return xy
