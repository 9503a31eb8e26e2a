"""A table with a column for each site: where its header is, and which column is whose."""

from collections.abc import Sequence

from otmodel.io.readers import columns
from otmodel.io.readers.numbers import is_number
from otmodel.io.readers.table import Evidence, Header, header_names, is_comment, is_tag_row
from otmodel.problem.errors import InputError

# What programs write for an entry that is not there.
MISSING = ("", "nan", "na", "n/a", "null", "none")

_ABOUT_POINTS = (
    *("", "id", "index", "name", "label", "node", "point", "user", "z", "demand"),
    *("point_id", "user_id", "unnamed_0"),
    *(*columns.LONGITUDES, *columns.LATITUDES, *columns.EASTINGS, *columns.NORTHINGS),
    *columns.WEIGHTS,
)


def find_site_header(rows: list[list[str]], sites: Sequence[str]) -> Header | None:
    """The row that names the `sites`, or else the last row of text above the numbers."""
    numbers = [sum(map(is_number, row)) for row in rows]
    blanks = [sum(cell.strip().lower() in MISSING for cell in row) for row in rows]
    texts = [len(row) - a - b for row, a, b in zip(rows, numbers, blanks, strict=True)]
    data = [
        index
        for index, row in enumerate(rows)
        if numbers[index] >= max(min(texts[index], len(sites)), 1) and not is_comment(row[0])
    ]
    # A wrong separator leaves text in the rows, or another count of entries than of sites.
    fit = sum(1 + (not texts[i]) + (numbers[i] + blanks[i] == len(sites)) for i in data)
    first = data[0] if data else len(rows) - 1
    above = [index for index in range(first) if texts[index]]

    def header(index: int, names_sites: bool = False) -> Header:
        names = header_names(rows[index])
        names[0] = names[0].removeprefix("# ").removeprefix("#")
        start = index + 1 + any(map(is_tag_row, rows[index + 1 : index + 2]))
        return Header(names, start, True, Evidence(names_sites, fit, True), is_full=True)

    for index in reversed([*above, first] if rows else []):
        if blanks[index] < len(rows[index]) and all(_matches(header(index).names, sites)):
            return header(index, True)
    if not data:
        return None
    if len(rows[first]) > len(sites) and counts_sites(rows[first], len(sites)):
        return header(first)
    width = max(len(header_names(rows[index])) for index in data)
    for index in reversed(above):
        names = header(index).names
        is_title = is_comment(rows[index][0]) and not any(_matches(names, sites))
        if len(names) >= width and not is_title:
            return header(index)
    names = [str(column + 1) for column in range(max(len(rows[index]) for index in data))]
    return Header(names, max(above, default=-1) + 1, False, Evidence(False, fit, True), True)


def counts_sites(row: Sequence[str], count: int) -> bool:
    """Whether the row's numbers count the sites from 0 or 1, as a header may."""
    numbers = [cell.strip().removesuffix(".0") for cell in row if is_number(cell)]
    return any(numbers == [str(start + site) for site in range(count)] for start in (0, 1))


def site_columns(names: Sequence[str], sites: Sequence[str]) -> list[int]:
    """By name if the header has the names of the `sites`; else all that are not about the point."""
    matches = _matches(names, sites)
    found = [match[0] for match in matches if len(match) == 1]
    if len(set(found)) == len(sites):
        return found
    rest = [
        column
        for column, name in enumerate(names)
        if columns.key(name) not in _ABOUT_POINTS or name in filter(None, sites)
    ]
    absent = [name for name, match in zip(sites, matches, strict=True) if name and not match]
    if absent and any(matches):
        raise InputError(f"its header names some sites, but not {columns.listed(absent)}")
    for site, match in enumerate(matches):
        if match and (len(rest) != len(sites) or rest[site] not in match):
            raise InputError(
                "its columns can go by name only if each site has a name of its own, which is in "
                "the header once; or else give a column for each site, in their order"
            )
    return rest


def _matches(names: Sequence[str], sites: Sequence[str]) -> list[list[int]]:
    """The columns of each site: those of its exact name, or else of the same but for its case."""
    exact: dict[str, list[int]] = {}
    loose: dict[str, list[int]] = {}
    for column, name in enumerate(names):
        if name:
            exact.setdefault(name, []).append(column)
            loose.setdefault(columns.key(name) or name, []).append(column)
    return [exact.get(site) or loose.get(columns.key(site), []) for site in sites]
