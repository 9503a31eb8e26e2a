"""JSON that is no GeoJSON: a list of records, one record a line, or a table as pandas writes it."""

import json
import re
from pathlib import Path
from typing import Any

import pandas as pd

from otmodel.io.archives import as_damage
from otmodel.io.readers.columns import listed
from otmodel.io.readers.frames import table_of
from otmodel.io.readers.table import Table, require_cells, require_rows
from otmodel.problem.errors import InputError, unknown_name

_GEOJSON = re.compile(
    rb'"type"\s*:\s*"(Feature|(Multi)?(Point|Polygon|LineString)"|Geometry)', re.I
)


def is_geojson(text: bytes) -> bool:
    return text.lstrip().startswith(b"{") and _GEOJSON.search(text) is not None


def read_records(path: Path, text: bytes, key: str | None) -> Table:
    """Read JSON records as a table. `key` chooses among the lists of an object.

    A nested key gives a column such as place.lat.
    """
    try:
        frame = _frame(path, _parse(text), key)
    except RecursionError:
        raise InputError("its JSON is nested too deeply") from None
    return table_of(frame, path, item="record")


def _parse(text: bytes) -> Any:
    with as_damage("not valid JSON", ValueError):
        try:
            return json.loads(text, parse_int=_whole)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
        # With a comma at the end of each line, an error keeps the number of its line.
        lines = re.sub(rb"(?<=[}\]])(?=[ \t]*\n)", b",", text.rstrip())
        return json.loads(b"[" + lines + b"]", parse_int=_whole)


def _whole(digits: str) -> int | str:
    """Parse an integer, but keep as text one that is too long for an array."""
    return int(digits) if len(digits) < 19 else digits


def _frame(path: Path, document: Any, key: str | None) -> pd.DataFrame:
    if isinstance(document, dict):
        tables = [name for name, value in document.items() if _is_rows(value)]
        if key is not None and key not in tables:
            raise unknown_name("list of records", key, tables)
        if key is None and len(tables) > 1:
            raise InputError(f"choose one of its lists with --layer: {listed(tables)}")
        if tables:
            frame, names = _frame(path, document[key or tables[0]], None), document.get("columns")
            is_split = isinstance(names, list) and len(names) == frame.shape[1]
            if is_split:
                frame = frame.set_axis([*map(str, document["columns"])], axis=1)
                if isinstance(index := document.get("index"), list) and len(index) == len(frame):
                    frame.insert(0, "", pd.Series(index), allow_duplicates=True)
            return frame
        document = _records_of(document)
    elif key is not None:
        raise InputError("--layer does not apply: the file has one list of records")
    if not _is_rows(document):
        raise InputError('it is neither GeoJSON nor a list of records, as in [{"x": 1, "y": 2}]')
    require_rows(path, len(document))
    for number, row in enumerate(document, 1):
        if type(row) is not type(document[0]):
            raise InputError(f"record {number} is of another kind than the first: {row!r:.40}")
    if isinstance(document[0], list):
        for number, row in enumerate(document, 1):
            if len(row) != len(document[0]):
                raise InputError(f"record {number} has {len(row)} cells, not {len(document[0])}")
        return pd.DataFrame(document)
    records = [_flat(record) for record in document]
    require_cells(len(records) * len({name for record in records for name in record}))
    return pd.DataFrame(records)


def _is_rows(value: Any) -> bool:
    return isinstance(value, list) and len(value) > 0 and isinstance(value[0], dict | list)


def _records_of(document: dict[str, Any]) -> list[Any]:
    """Make records of columns as lists, of columns or records under labels, or of one record."""
    lists = {name: value for name, value in document.items() if isinstance(value, list)}
    if lists:
        if len({*map(len, lists.values())}) > 1:
            raise InputError(f"its lists {listed([*lists])} differ in length")
        return [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]
    if not document or not all(isinstance(value, dict) for value in document.values()):
        return [document]
    labels = dict.fromkeys(label for inner in document.values() for label in inner)
    if not all(map(str.isdecimal, labels)):
        return [{"id": name} | record for name, record in document.items()]
    require_cells(len(labels) * len(document))
    return [{"": at} | {name: inner.get(at) for name, inner in document.items()} for at in labels]


def _flat(record: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in record.items():
        flat |= (
            _flat(value, f"{prefix}{name}.") if isinstance(value, dict) else {prefix + name: value}
        )
    return flat
