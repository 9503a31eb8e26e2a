"""Positions that name their sites, so that two candidates at one place can be told apart."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from otmodel.problem.arrays import Floats, Ints, coordinates


class AtSites(np.ndarray[Any, np.dtype[np.float64]]):
    """Rows (x, y, h), of which row i is the site of index `sites[i]`.

    A selection of whole rows keeps its indices. Arithmetic gives a plain array.
    """

    sites: Ints | None = None

    def __getitem__(self, key: Any) -> Any:
        rows = np.asarray(self)[key]
        if self.sites is None or isinstance(key, tuple) or key is None or np.ndim(rows) != 2:
            return rows
        return at_sites(rows, self.sites[key])

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()] if return_scalar else np.asarray(array)

    def __reduce__(self) -> tuple[Any, ...]:
        return at_sites, (np.asarray(self), self.sites)

    def __deepcopy__(self, memo: Any) -> Any:
        return at_sites(np.array(self), self.sites)

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def at_sites(positions: Floats, sites: Ints | None) -> Floats:
    """Attach the indices of their sites to the positions, if they are known."""
    if sites is None:
        return positions
    named = positions.view(AtSites)
    named.sites = sites
    return named


def named_sites(positions: ArrayLike) -> Ints | None:
    """Return the indices of the sites that the positions name, if they name any."""
    return positions.sites if isinstance(positions, AtSites) else None


def uav_positions(positions: ArrayLike) -> Floats:
    """Check a caller's rows (x, y, h), and return a read-only copy that names the same sites."""
    return at_sites(coordinates(positions, "UAV", (3,)), named_sites(positions))
