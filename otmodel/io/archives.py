"""The files of one data set: in a zip archive, or side by side with one stem."""

import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

from otmodel.problem.errors import InputError

ARCHIVES = (".zip", ".kmz")

# What follows the stem in the name of a sidecar file: attributes, CRS, position and nodata.
SIDECARS = (".dbf", ".shx", ".cpg", ".prj", ".tfw", ".tifw", ".tiffw", ".wld", ".aux.xml", ".msk")

# Any other KML files of a KMZ archive are those that this one links to.
_KMZ_ROOT = "doc.kml"
# The data are the file of the first of these groups that an archive has. A .txt may be a README.
_DATA = (
    (".shp", ".gpkg", ".geojson", ".kml", ".tif", ".tiff", ".asc", ".parquet"),
    (".npy", ".npz", ".mat"),
    (".csv", ".tsv", ".xlsx", ".tsp", ".vrp"),
    (".json", ".jsonl"),
    (".txt", ".dat"),
)


def is_archive(path: Path) -> bool:
    return path.suffix.lower() in ARCHIVES


@contextmanager
def as_damage(finding: str, *kinds: type[Exception]) -> Iterator[None]:
    """Turn a library's errors of these `kinds` into an InputError: the `finding`, and the cause."""
    try:
        yield
    except InputError:
        raise
    except kinds as error:
        cause = str(error).partition("\n")[0][:100]
        raise InputError(f"{finding}: {cause}") from None


@contextmanager
def opened(path: Path) -> Iterator[zipfile.ZipFile]:
    """Open a zip archive. Damage shows only as a member is read, so the whole block is guarded."""
    kinds = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)
    finding = f"{path}: not a zip archive, or a locked or damaged one"
    with as_damage(finding, *kinds), zipfile.ZipFile(path) as archive:
        yield archive


def data_member(archive: zipfile.ZipFile) -> str:
    """Return the name of the one file that holds the data."""
    # macOS adds a hidden twin of each file.
    shown = [name for name in archive.namelist() if not PurePosixPath(name).name.startswith(".")]
    if _KMZ_ROOT in shown:
        return _KMZ_ROOT
    for kinds in _DATA:
        found = [name for name in shown if name.lower().endswith(kinds)]
        if len(found) == 1:
            return found[0]
        if found:
            first, second = found[:2]
            raise InputError(
                f"{archive.filename}: it holds {len(found)} data sets, such as {first!r} and "
                f"{second!r}: unzip it, and give one"
            )
    raise InputError(f"{archive.filename}: it holds no file of a kind that is read")


def sidecar_ending(name: str, data: str) -> str | None:
    """Return the ending, such as ".prj", if the file `name` is a sidecar of the file `data`."""
    name, data = name.lower().removesuffix(".gz"), data.lower().removesuffix(".gz")
    kind = PurePosixPath(data).suffix
    stem = data.removesuffix(kind)
    ending = name.removeprefix(stem).replace(".gz.", ".")
    return ending if name.startswith(stem) and ending.removeprefix(kind) in SIDECARS else None
