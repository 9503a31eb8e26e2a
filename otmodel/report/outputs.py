"""The files that a result can be saved as, by extension."""

import logging
from collections.abc import Iterable, Sequence
from pathlib import Path

from otmodel.io.atomic import require_extension, require_writable
from otmodel.io.extras import require_extra
from otmodel.io.result_file import write_result
from otmodel.io.source import Source
from otmodel.problem.arguments import require_type
from otmodel.problem.errors import InputError
from otmodel.problem.instance import Instance
from otmodel.problem.result import Result

EXTENSIONS = (".json", ".csv", ".geojson", ".png", ".svg", ".pdf", ".html")


def save(result: Result, path: str | Path) -> None:
    """Write `result` as .json, .csv, .geojson, .png, .svg, .pdf or .html."""
    require_type("the result", result, Result)
    require_outputs([Path(path)], result.instance, [])
    _write(result, Path(path), None)


def require_outputs(paths: Sequence[Path], instance: Instance, inputs: Iterable[Path]) -> None:
    """Raise before a solve whatever would keep its result from being written."""
    for path in paths:
        require_extension(path, EXTENSIONS)
        kind = path.suffix.lower()
        if kind == ".html":
            require_extra("html", f"writing {path}")
        if kind == ".geojson":
            require_extra("gis", f"writing {path}")
            if instance.users.frame is None:
                raise InputError(f"cannot write {path}: the users are on no map; give --crs")
    require_spare(paths, inputs)


def require_table_outputs(
    paths: Sequence[Path], extensions: Sequence[str], inputs: Iterable[Path]
) -> None:
    """Raise before a study whatever would keep its files from being written."""
    for path in paths:
        require_extension(path, extensions)
    require_spare(paths, inputs)


def require_spare(paths: Sequence[Path], inputs: Iterable[Path]) -> None:
    """Each of `paths` can be written, and is none of the `inputs`."""
    for path in paths:
        require_writable(path)
    for given in inputs:
        for path in paths:
            if path.exists() and path.samefile(given):
                raise InputError(f"cannot write {path}: it is an input, and would be lost")


def write_outputs(result: Result, paths: Sequence[Path], source: Source) -> None:
    """The result file first, since the others can be made from it, and only it if unsolved."""
    for path in sorted(paths, key=lambda path: path.suffix.lower() != ".json"):
        if result.solution is not None or path.suffix.lower() == ".json":
            _write(result, path, source)
        else:
            logging.getLogger("otmodel").info("%s is not written: there is no solution", path)


def _write(result: Result, path: Path, source: Source | None) -> None:
    kind = path.suffix.lower()
    if kind == ".json":
        write_result(result, path, source)
    elif kind == ".csv":
        from otmodel.report.rows import write_rows

        write_rows(result, path, source)
    elif kind == ".geojson":
        from otmodel.report.geojson import write_geojson

        write_geojson(result, path)
    elif kind == ".html":
        from otmodel.report.page import write_page

        write_page(result, path, source)
    else:
        from otmodel.report.map import write_map

        write_map(result, path)
