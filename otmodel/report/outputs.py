"""The files that a result can be saved as, by extension."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from otmodel.io.atomic import is_among, require_extension, require_writable
from otmodel.io.files import note, peek, warn
from otmodel.io.result_file import holds_plan
from otmodel.io.source import Source
from otmodel.problem.arguments import require_type
from otmodel.problem.errors import InputError
from otmodel.problem.extras import require_extra
from otmodel.problem.instance import Instance
from otmodel.problem.result import Result
from otmodel.report.background import read_background

_MAPS = (".png", ".svg", ".pdf", ".html")
_GIS_FILES = (".geojson", ".gpkg", ".kml")
_KINDS = (".json", ".csv", *_GIS_FILES, *_MAPS)
# Outputs that can be inputs too, each with text that is near the start of every such output.
_MARKS = {
    ".csv": "path_loss,power",
    ".geojson": '"properties": {"kind": ',
    ".json": '"stopped_by"',
    ".kml": '<SimpleField name="flies"',
}
_MARKED_BYTES = 1 << 22


def save(result: Result, path: str | Path, *, background: str | Path | None = None) -> None:
    """Write `result` as .json, .csv, .geojson, .gpkg, .kml, .png, .svg, .pdf or .html.

    A map is drawn over the layer in the GIS file `background`. A result with no solution replaces
    no plan.
    """
    require_type("the result", result, Result)
    shapes = require_outputs([Path(path)], result.instance, [], background)
    if _would_lose_plan(result, Path(path)):
        warn(f"{path} is not replaced: it holds a plan, and this result has none")
    else:
        _write(result, Path(path), None, shapes)


def require_outputs(
    paths: Sequence[Path],
    instance: Instance,
    inputs: Iterable[Path],
    background: str | Path | None = None,
) -> Any:
    """Raise before a solve whatever would keep its result from being written.

    Returns the shapes in the file `background`, for `write_outputs`.
    """
    shapes = read_background(background, instance.users)
    if background is not None:
        inputs = [*inputs, Path(background)]
        if not any(path.suffix.lower() in _MAPS for path in paths):
            warn(f"--background has no effect: it is for maps of a plan, in {', '.join(_MAPS)}")
    require_spare(paths, inputs, _KINDS)
    for path in paths:
        kind = path.suffix.lower()
        if kind == ".html":
            require_extra("html", f"writing {path}")
        if kind in _GIS_FILES:
            _require_gis_file(path, instance)
    return shapes


def _require_gis_file(path: Path, instance: Instance) -> None:
    if instance.users.frame is None:
        raise InputError(
            f"cannot write {path}: it needs longitudes and latitudes, and the users are on no "
            "map; give --crs"
        )
    require_extra("gis", f"writing {path}")
    from otmodel.report import gis

    if path.suffix.lower() == ".gpkg":
        gis.require_no_foreign_layers(path)
    if path.suffix.lower() == ".kml":
        gis.require_libkml(path)


def require_spare(paths: Sequence[Path], inputs: Iterable[Path], kinds: Sequence[str] = ()) -> None:
    """Refuse a path that cannot be written, is one of the `inputs`, or ends in none of `kinds`."""
    for path in paths:
        if kinds:
            require_extension(path, kinds)
        require_writable(path)
    inputs = list(inputs)
    for path in paths:
        if is_among(path, inputs):
            raise InputError(f"cannot write {path}: it is an input, and would be lost")


def require_no_foreign_data(paths: Sequence[Path]) -> None:
    """For a result whose inputs are unknown, refuse to replace any file that could be one."""
    for path in paths:
        mark = _MARKS.get(path.suffix.lower())
        if mark and (start := peek(path, _MARKED_BYTES)) and mark not in start:
            raise InputError(
                f"cannot write {path}: it is no output of otmodel, and may be one of the inputs"
            )


def write_outputs(
    result: Result, paths: Sequence[Path], source: Source, background: Any = None
) -> None:
    """Write `result` to each path. With no solution there is only its result file to write."""

    def write(path: Path) -> None:
        is_result_file = path.suffix.lower() == ".json"
        if result.solution is not None or (is_result_file and not _would_lose_plan(result, path)):
            _write(result, path, source, background)
        else:
            note_unwritten(path)

    write_each(paths, write)


def write_each(paths: Sequence[Path], write: Callable[[Path], None]) -> None:
    """Write result files first, since the others can be made from them, and go on past failures."""
    failures = []
    for path in sorted(paths, key=lambda path: path.suffix.lower() != ".json"):
        try:
            write(path)
        except InputError as error:
            failures.append(str(error))
    if failures:
        raise InputError("; ".join(failures))


def note_unwritten(path: Path) -> None:
    kept = "; the file is kept as it was, and is not about this run" if path.exists() else ""
    note(f"{path} is not written: there is no solution{kept}")


def _would_lose_plan(result: Result, path: Path) -> bool:
    return result.solution is None and holds_plan(path)


def _write(result: Result, path: Path, source: Source | None, background: Any) -> None:
    """Load only the writer that is needed, since most need a large package."""
    match path.suffix.lower():
        case ".json":
            from otmodel.io.result_writer import write_result

            write_result(result, path, source)
        case ".csv":
            from otmodel.report.rows import write_rows

            write_rows(result, path, source)
        case ".geojson":
            from otmodel.report.gis import write_geojson

            write_geojson(result, path)
        case ".gpkg":
            from otmodel.report.gis import write_geopackage

            write_geopackage(result, path)
        case ".kml":
            from otmodel.report.gis import write_kml

            write_kml(result, path)
        case ".html":
            from otmodel.report.page import write_page

            write_page(result, path, source, background)
        case _:
            from otmodel.report.map import write_map

            write_map(result, path, background)
