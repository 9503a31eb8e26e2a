"""TSPLIB and CVRPLIB files. Their numbers are plane coordinates, and demands are users."""

import re
from pathlib import Path

import pandas as pd

from otmodel.io.files import count_lines, read_utf8
from otmodel.io.readers.table import Table, require_rows
from otmodel.problem.errors import InputError

_KEYWORD_LINE = re.compile(r"^[ \t]*([A-Za-z]\w*)[ \t]*:?(.*)$", re.M)


def read_tsplib(path: Path) -> Table:
    """Read the columns node, x, y and, with a DEMAND_SECTION, weight."""
    data = read_utf8(path)
    require_rows(path, count_lines(data) // 2)
    _, *parts = _KEYWORD_LINE.split(data.decode())
    keywords = [keyword.upper() for keyword in parts[0::3]]
    values = dict(zip(keywords, parts[1::3], strict=True))
    sections = dict(zip(keywords, parts[2::3], strict=True))
    name = "NODE_COORD_SECTION" if "NODE_COORD_SECTION" in sections else "DISPLAY_DATA_SECTION"
    if not sections.get(name, "").strip():
        raise InputError("it has no NODE_COORD_SECTION with nodes, and so no coordinates")
    cells = _section(name, sections[name], ["node", "x", "y"])
    dimension = values.get("DIMENSION", str(len(cells))).strip()
    if dimension.lstrip("0") != str(len(cells)):
        raise InputError(f"DIMENSION is {dimension[:20]!r}, but {name} has {len(cells)} nodes")
    if "DEMAND_SECTION" in sections:
        demands = _section("DEMAND_SECTION", sections["DEMAND_SECTION"], ["node", "weight"])
        if set(demands.index) != set(cells.index):
            raise InputError(f"DEMAND_SECTION and {name} list different nodes")
        cells["weight"] = demands["weight"]
    return Table(path, list(cells.columns), cells, ".", item="node", is_plane=True)


def _section(name: str, text: str, columns: list[str]) -> pd.DataFrame:
    rows = [line.split() for line in text.split("\n") if line.strip()]
    for row in rows:
        if len(row) != len(columns) or not re.fullmatch(r"\d{1,15}", row[0], re.A):
            raise InputError(f"{name}: {' '.join(row)[:40]!r} is not '{' '.join(columns)}'")
    cells = pd.DataFrame(rows, columns=columns, index=[int(row[0]) for row in rows])
    if cells.index.has_duplicates:
        raise InputError(f"{name}: node {cells.index[cells.index.duplicated()][0]} comes twice")
    return cells
