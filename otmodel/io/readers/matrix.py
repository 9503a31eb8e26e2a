"""Arrays from NumPy's .npy and .npz, and from MATLAB's .mat. None of them can run code here."""

import io
import math
import warnings
import zipfile
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from otmodel.io.archives import as_damage
from otmodel.io.files import extension, note, read_bytes, require_size
from otmodel.io.readers.columns import listed, names_pair
from otmodel.io.readers.frames import table_of
from otmodel.io.readers.table import Table, require_cells
from otmodel.io.spec import ReadingSpec
from otmodel.problem.arrays import Floats
from otmodel.problem.errors import InputError, unknown_name

MATRICES = (".npy", ".npz", ".mat")

# A matrix of positions has at most this many columns, unless they are chosen by number.
MOST_COLUMNS = 4

Variables = dict[str, NDArray[Any]]


def read_matrix(path: Path, shapes: Collection[tuple[int, int]]) -> Floats:
    """Read a file's matrix. Of several, take the one that has one of the `shapes`."""
    found = _variables(path)
    names = (
        [name for name, matrix in found.items() if matrix.shape in shapes]
        or [name for name, matrix in found.items() if matrix.shape[::-1] in shapes]
        or list(found)
    )
    if len(names) > 1:
        raise InputError(f"its variables {listed(names)} could each be meant: save one alone")
    return np.asarray(found[names[0]], dtype=np.float64)


def read_arrays(path: Path, spec: ReadingSpec) -> Table:
    """Read a matrix as columns 1, 2, ..., beside any vectors of its length; or vectors alone."""
    found = _variables(path)
    vectors = {name: array.ravel() for name, array in found.items() if min(array.shape) == 1}
    if spec.layer is None and names_pair(list(vectors), spec.x, spec.y):
        pairs = ((a, b) for a in vectors for b in vectors if names_pair([a, b], spec.x, spec.y))
        columns, count = {}, len(vectors[next(pairs)[0]])
    else:
        name = _choose(found, spec.layer)
        matrix = found[name]
        if 1 < len(matrix) <= MOST_COLUMNS < matrix.shape[1] and spec.x is None:
            note(f"{path}: each of its {matrix.shape[1]:,} columns is read as a point")
            matrix = matrix.T
        require_cells(matrix.size)
        vectors.pop(name, None)
        columns, count = {str(k): axis for k, axis in enumerate(matrix.T, 1)}, len(matrix)
    columns |= {name: vector for name, vector in vectors.items() if len(vector) == count}
    return table_of(pd.DataFrame(columns), path)


def _choose(found: Variables, wanted: str | None) -> str:
    if wanted is not None and wanted not in found:
        raise unknown_name("variable", wanted, found)
    names = [name for name, matrix in found.items() if 1 < min(matrix.shape) <= MOST_COLUMNS]
    names = [wanted] if wanted is not None else names or list(found)
    if len(names) > 1:
        raise InputError(f"choose one of its variables with --layer: {listed(names)}")
    return names[0]


def _variables(path: Path) -> Variables:
    """Read the real matrices by name.

    A vector is a column, and so is each field of a record array.
    """
    stream, kind = io.BytesIO(read_bytes(path)), extension(path)
    read = {".npy": _from_npy, ".npz": _from_npz, ".mat": _from_matlab}[kind]
    # Both libraries fail on damage with errors of every class. A header may claim any size.
    refusing = as_damage(f"not a {kind} file of numbers, or a damaged one", Exception)
    with refusing, warnings.catch_warnings(action="ignore"):
        arrays = read(path, stream)
    found = {
        name: (array[:, None] if array.ndim == 1 else array).astype(array.dtype.newbyteorder("="))
        for name, array in arrays.items()
        if array.dtype.kind in "iuf" and array.ndim in (1, 2) and array.size > 0
    }
    for array in [*arrays.values()][:1] if not found else ():
        raise InputError(
            f"it must hold a matrix of real numbers; got {array.dtype} in the shape {array.shape}"
        )
    if not found:
        raise InputError("it holds no full matrix of numbers: save one that is not in a struct")
    return found


def _from_npy(path: Path, stream: io.BytesIO) -> Variables:
    array = np.lib.format.read_array(stream, allow_pickle=False)
    return {name: array[name] for name in array.dtype.names or ()} or {path.stem: array}


def _from_npz(path: Path, stream: io.BytesIO) -> Variables:
    require_size(path, sum(member.file_size for member in zipfile.ZipFile(stream).infolist()))
    with np.lib.npyio.NpzFile(stream, allow_pickle=False) as archive:
        return {name: np.asarray(array) for name, array in archive.items()}


def _from_matlab(path: Path, stream: io.BytesIO) -> Variables:
    from scipy.io import loadmat, whosmat
    from scipy.io.matlab import matfile_version, varmats_from_mat

    version = matfile_version(stream)[0]
    if version == 2:
        raise InputError("MATLAB's format 7.3 is not read: save it with the option -v7")
    listing = []
    # One by one, since scipy fails on an object, such as a string or a table.
    for _, variable in varmats_from_mat(stream) if version else [("", stream)]:
        with suppress(TypeError):
            listing += whosmat(variable)
    shapes = {
        name: shape
        for name, shape, kind in listing
        if kind.startswith(("double", "single", "int", "uint"))
    }
    require_size(path, 8 * sum(map(math.prod, shapes.values())))
    loaded = loadmat(stream, variable_names=list(shapes)) if shapes else {}
    return {name: np.asarray(loaded[name]) for name in shapes}
