"""Columns that are not read, although their names suggest that they would change the problem."""

import difflib
from collections.abc import Collection

from otmodel.io.readers import columns
from otmodel.io.readers.table import Table

SAMPLE_ROWS = 1000

# Words in a name, by the column of a site that it resembles.
_WORDS = {
    "altitude": {
        *("altitude", "alt", "height", "hgt", "h", "z", "agl", "elevation", "elev"),
        *("floor", "ceiling", "höhe", "hauteur", "altura"),
    },
    "max_power": {"power", "pwr", "txpower", "pmax", "ptx", "eirp", "erp", "dbm", "watts"},
    "bandwidth": {"bandwidth", "bw"},
    "rate": {"rate", "bitrate", "datarate", "throughput", "demand", "bps", "kbps", "mbps", "gbps"},
    "max_users": {"capacity", "cap", "limit", "maxusers", "maxload"},
}


def lookalikes(table: Table, used: Collection[int | None] = ()) -> dict[str, list[str]]:
    """The columns of numbers that look like a height, a limit, a power or a rate, by which."""
    found: dict[str, list[str]] = {}
    for column, name in enumerate(table.names):
        if column not in used and (kind := _kind(name)) is not None:
            cells = table.cells.iloc[:SAMPLE_ROWS, column].dropna().astype(str)
            if cells.str.match(r"\s*[-+]?[0.,]*[1-9]").any():
                found.setdefault(kind, []).append(name)
    return found


def _kind(name: str) -> str | None:
    if columns.is_latitude(name) or columns.is_longitude(name):
        return None
    words, stem = columns.words(name), columns.stem_and_unit(name)[0]
    for kind, known in _WORDS.items():
        is_misspelt = len(kind) > 4 and difflib.get_close_matches(stem, [kind], cutoff=0.8)
        if {*words, "".join(words)} & known or is_misspelt:
            return kind
    return "max_users" if "max" in words and {"users", "load", "clients"} & {*words} else None
