"""A matrix of numbers from NumPy's .npy or MATLAB's .mat. Neither can run code here."""

import io
import math
import warnings
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from otmodel.io.files import MOST_BYTES, extension, read_bytes
from otmodel.io.readers.columns import listed
from otmodel.problem.arrays import Floats
from otmodel.problem.errors import InputError

MATRICES = (".npy", ".mat")


def read_matrix(path: Path, shapes: Collection[tuple[int, int]]) -> Floats:
    """Of several matrices in a .mat file, the one that has one of the `shapes` is taken."""
    stream, kind = io.BytesIO(read_bytes(path)), extension(path)
    try:
        with warnings.catch_warnings(action="ignore"):
            if kind == ".npy":
                matrix = np.lib.format.read_array(stream, allow_pickle=False)
            else:
                matrix = _from_matlab(stream, shapes)
    except InputError:
        raise
    except NotImplementedError:
        raise InputError("MATLAB's format 7.3 is not read: save it with the option -v7") from None
    except Exception as error:  # Both libraries fail on damage with errors of every class.
        cause = str(error).partition("\n")[0][:100]
        raise InputError(f"not a {kind} file of numbers, or a damaged one: {cause}") from None
    if matrix.dtype.kind not in "iuf" or matrix.ndim not in (1, 2):
        raise InputError(
            f"it must hold a matrix of real numbers; got {matrix.dtype} in the shape {matrix.shape}"
        )
    return np.asarray(matrix[:, None] if matrix.ndim == 1 else matrix, dtype=np.float64)


def _from_matlab(stream: io.BytesIO, shapes: Collection[tuple[int, int]]) -> Any:
    from scipy.io import loadmat, whosmat

    found = {
        name: shape
        for name, shape, kind in whosmat(stream)
        if kind.startswith(("double", "single", "int", "uint"))
    }
    names = (
        [name for name, shape in found.items() if shape in shapes]
        or [name for name, shape in found.items() if shape[::-1] in shapes]
        or list(found)
    )
    if not names:
        raise InputError("it holds no full matrix of numbers: save one that is not in a struct")
    if len(names) > 1:
        raise InputError(f"its variables {listed(names)} could each be meant: save one alone")
    if 8 * math.prod(found[names[0]]) > MOST_BYTES:
        raise InputError(f"it holds over {MOST_BYTES / 1e6:,.0f} MB, the most that is read")
    return loadmat(stream, variable_names=names)[names[0]]
