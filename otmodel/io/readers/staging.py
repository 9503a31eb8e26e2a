"""A data set in the form that GDAL needs: plain files, side by side, under a simple name."""

import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from otmodel.io import archives
from otmodel.io.files import extension, is_packed, read_bytes, require_file, require_size
from otmodel.problem.errors import InputError

STEM = "data"

# pyogrio and rasterio read a path as a URL, in which these have a meaning.
_URL_MARKS = re.compile(r"[!;#?]|\.zip\W", re.I)
# GDAL opens a raster's mask and overviews in any of its formats, and some point to the network.
_OF_ANY_FORMAT = (".msk", ".ovr")
_TIFF_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


@contextmanager
def staged(path: Path, content: bytes | None = None) -> Iterator[Path]:
    """Yield `path` itself if GDAL can use it, or else a temporary copy with its sidecar files.

    `content` takes the place of the file's own.
    """
    require_file(path, float("inf"))
    sidecars = {} if archives.is_archive(path) else _sidecars(path)
    is_simple = not _URL_MARKS.search(str(path.absolute())) and all(
        file.name == path.stem + ending for ending, file in sidecars.items()
    )
    if content is None and is_simple and not is_packed(path) and not _has_companion(path):
        yield path.absolute()
        return
    with TemporaryDirectory() as folder:
        copy = Path(folder) / f"{STEM}{extension(path)}"
        if content is None and not is_packed(path):
            _link(path, copy)
        else:
            copy.write_bytes(read_bytes(path) if content is None else content)
        for ending, file in sidecars.items():
            copy.with_name(STEM + ending).write_bytes(read_bytes(file))
        if archives.is_archive(path):
            _unzip_sidecars(path, copy)
        for mask in Path(folder).glob("*.msk"):
            if not mask.read_bytes().startswith(_TIFF_SIGNATURES):
                raise InputError("its .msk file is no TIFF, or a damaged one")
        yield copy


def _has_companion(path: Path) -> bool:
    """Tell whether a mask or overviews lie beside the file. A copy leaves the overviews behind."""
    names = {path.name.lower() + ending for ending in _OF_ANY_FORMAT}
    return any(file.name.lower() in names for file in path.parent.iterdir())


def _sidecars(path: Path) -> dict[str, Path]:
    """Find a file's sidecars by their endings.

    Where case alone differs, the stem of `path` wins.
    """
    stem = path.name.partition(".")[0]
    files = sorted(path.parent.iterdir(), key=lambda file: file.name.startswith(stem))
    endings = ((archives.sidecar_ending(file.name, path.name), file) for file in files)
    return {ending: file for ending, file in endings if ending is not None and file.is_file()}


def _unzip_sidecars(path: Path, copy: Path) -> None:
    with archives.opened(path) as archive:
        data = archives.data_member(archive)
        for member in archive.infolist():
            if (ending := archives.sidecar_ending(member.filename, data)) is not None:
                require_size(path, member.file_size)
                copy.with_name(STEM + ending).write_bytes(archive.read(member))


def _link(path: Path, copy: Path) -> None:
    try:
        copy.symlink_to(path.resolve())
    except OSError:  # Windows allows links only to some users
        shutil.copyfile(path, copy)
