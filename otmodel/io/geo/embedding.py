"""Places on a map for nodes of which only the distances are known."""

import numpy as np

from otmodel.problem.arrays import Floats, repeats

LANDMARKS = 300

# The map is a grid with at least this many squares along its longer side.
SQUARES = 100

_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


def embed(distances: Floats) -> Floats:
    """Place the nodes at distinct rows (x, y), whose distances resemble the given ones.

    Each is moved to the centre of its square, which hides the last bits of the eigenvectors.
    Nodes that share a square are spread over it in a spiral.
    """
    xy = _scaling(distances)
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
    values, vectors = np.linalg.eigh(products[marks])
    xy = np.zeros((len(distances), 2))
    for axis, value, vector in zip(xy.T, values[::-1], vectors.T[::-1], strict=False):
        if value > 1e-9 * values[-1]:
            # An eigenvector's sign is arbitrary, so its first large entry settles it.
            sign = np.sign(vector[(np.abs(vector) > 0.3 * np.abs(vector).max()).argmax()])
            axis[:] = sign * products @ vector / np.sqrt(value)
    return xy
