"""The reader for each kind of file that has rows."""

from pathlib import Path

from otmodel.io.delimited import read_delimited
from otmodel.io.files import blaming, extension
from otmodel.io.table import Table
from otmodel.io.tsplib import read_tsplib


def read_table(
    path: Path,
    x: str | None = None,
    y: str | None = None,
    layer: str | None = None,
    *,
    as_text: bool = False,
) -> Table:
    """By extension. A file with an unknown one is taken for delimited text."""
    with blaming(path):
        if extension(path) in (".tsp", ".vrp"):
            return read_tsplib(path)
        return read_delimited(path, x, y, as_text=as_text)
