"""A table with a column for each site: where its header is, and which column is whose."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from otmodel.io.readers import columns
from otmodel.io.readers.labels import is_counting, numbers_in
from otmodel.io.readers.numbers import is_number
from otmodel.io.readers.table import Evidence, Header, header_names, is_comment, is_tag_row
from otmodel.problem.doubts import doubt
from otmodel.problem.errors import InputError

# What programs write for an entry that is not there.
MISSING = ("", "nan", "na", "n/a", "null", "none")

_SITE_WORDS = {"site", "station", "candidate", "mast", "uav", "facility", "tx"}
_ABOUT_POINTS = (
    *("", "id", "index", "name", "label", "node", "point", "user", "z", "demand"),
    *("point_id", "user_id", "unnamed_0"),
    *(*columns.LONGITUDES, *columns.LATITUDES, *columns.EASTINGS, *columns.NORTHINGS),
    *columns.WEIGHTS,
)


def find_loss_header(rows: list[list[str]], sites: Sequence[str]) -> Header | None:
    """Find the header of a table with a column for each site, or else of one with a row per pair.

    A row of a pair may have more labels than numbers.
    """
    header = find_site_header(rows, sites)
    if header is not None and header.is_named and any(map(is_number, header.names)):
        # A row of data may happen to hold the numbers that name the sites.
        above = find_site_header(rows, [""] * len(sites))
        if above is not None and above.is_named and above.start < header.start:
            return above
    names = {columns.key(site) for site in sites if site and not is_number(site)}
    has_site = [any(columns.key(cell) in names for cell in row) for row in rows]
    data = [i for i, row in enumerate(rows) if any(map(is_number, row)) and not is_comment(row[0])]
    is_pairs = 2 * sum(has_site[index] for index in data) > max(len(data), 2)
    if not data or (header is not None and (not is_pairs or header.start <= data[0])):
        return header
    evidence, width = Evidence(is_pairs, 0, False), len(header_names(rows[data[-1]]))
    for index in reversed(range(data[0])):
        if sum(map(bool, rows[index])) >= width - 1 and not has_site[index]:
            return Header(header_names(rows[index]), index + 1, True, evidence, is_full=True)
    return Header([str(column + 1) for column in range(width)], 0, False, evidence, is_full=True)


def find_site_header(rows: list[list[str]], sites: Sequence[str]) -> Header | None:
    """Find the row that names the `sites`, or else the last row of text above the numbers."""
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
    """Tell whether the row's numbers count the sites from 0 or 1, as a header may."""
    numbers = [cell.strip().removesuffix(".0") for cell in row if is_number(cell)]
    return any(numbers == [str(start + site) for site in range(count)] for start in (0, 1))


def is_about_point(name: str) -> bool:
    """Tell whether a column of this name describes the point, and holds no losses."""
    return columns.key(name) in _ABOUT_POINTS


def is_about_sites(name: str) -> bool:
    """Tell whether a column of this name may hold the names of sites."""
    return not _SITE_WORDS.isdisjoint(columns.words(name))


def is_export(names: Sequence[str]) -> bool:
    """Tell whether these names are the header that `export` writes."""
    losses = [name for name in names[3:] if name != "demand"]
    return [*names[:3]] == ["x", "y", "weight"] and _is_numbered(losses, "loss_")


def named_columns(names: Sequence[str], sites: Sequence[str]) -> list[int] | None:
    """Find each site's column, if the header names them all, alone or amid the same words."""
    if is_export(names) and not {*sites} <= {*names}:
        return None
    found = [match[0] for match in _matches(names, sites) if len(match) == 1]
    if len({*found}) == len(sites):
        return found
    if not all(own := [tuple(columns.words(site)) for site in sites]):
        return None
    headings = [tuple(columns.words(name)) for name in names]
    column_of = {words: column for column, words in enumerate(headings)}
    counts, size = Counter(headings), len(own[0])
    choices = [
        [words[:start] + site + words[start + size :] for site in own]
        for words in headings
        for start in range(len(words))
        if words[start : start + size] == own[0]
    ]
    whole = [choice for choice in choices if all(counts[words] == 1 for words in choice)]
    is_clear = len(whole) == 1 and len({*own}) == len(own)
    return [column_of[words] for words in whole[0]] if is_clear else None


def doubt_header(path: object, names: list[str], sites: Sequence[str]) -> None:
    """Doubt that columns go by order, if their `names` may mean another order."""
    if _is_numbered(names, "") or _is_numbered(names, "loss_") or any(_matches(names, sites)):
        return
    numbers = numbers_in(pd.Series(names))
    if any(sites):
        finding = f"has {columns.listed(names[:3])}, and not the sites' names"
        remedy = f"head them {columns.listed([*filter(None, sites)][:3])} and so on"
    elif is_counting(np.sort(numbers)) and not is_counting(numbers):
        finding, remedy = "numbers the sites out of order", "sort them, or name the sites"
    else:
        return
    doubt(f"its header {finding}, so only their order ties its columns to sites", remedy, path)


def _is_numbered(names: Sequence[str], prefix: str) -> bool:
    """Tell whether the names count from 0, as pandas and `export` head columns that have none."""
    return len(names) > 0 and [*names] == [f"{prefix}{site}" for site in range(len(names))]


def site_columns(names: Sequence[str], sites: Sequence[str]) -> list[int]:
    """Find the sites' columns by their names, or else take all that are not about the point."""
    matches = _matches(names, sites)
    found = [match[0] for match in matches if len(match) == 1]
    if len(set(found)) == len(sites):
        return found
    rest = [
        column
        for column, name in enumerate(names)
        if not is_about_point(name) or name in filter(None, sites)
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
    """Find each site's columns: those of its exact name, or else of that in another case."""
    exact: dict[str, list[int]] = {}
    loose: dict[str, list[int]] = {}
    for column, name in enumerate(names):
        if name:
            exact.setdefault(name, []).append(column)
            loose.setdefault(columns.key(name) or name, []).append(column)
    return [exact.get(site) or loose.get(columns.key(site), []) for site in sites]
