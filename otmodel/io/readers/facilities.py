"""The benchmarks of facility location, with m sites and n users.

    orlib       `m n`; `capacity opening_cost` for each site; for each user, its demand and m costs
    holmberg    `m n`; `capacity opening_cost` for each site; the demands; n costs for each site
    diaz        `n m`; m costs for each user; the demands; the opening costs; the capacities
    avella      `m n`; the demands; the capacities; the opening costs; for each site, n costs per
                unit of demand
    ufllib      `FILE: name`; `m n 0`; for each site, its number, its opening cost and n costs

Several layouts have the same count of numbers, and a long record may wrap over many lines. They are
told apart by the one thing that all published files keep: each record begins on a new line.
In the layout avella, all the costs are one record.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from otmodel.io.files import blaming, peek, read_utf8
from otmodel.io.readers.location import MOST_NODES, NUMBER, LocationProblem, Problems, lines_of
from otmodel.problem.arrays import Bools, Ints
from otmodel.problem.equipment import LARGEST_COST
from otmodel.problem.errors import InputError, unknown_name
from otmodel.problem.users import DEMANDS

# Enough for the pairs of the most sites, and the line after them.
HEAD_BYTES = 1 << 20

# OR-Library writes this word where the capacity is left to the user. UflLib writes 0.
_OPEN_CAPACITY = "capacity"


class _Layout(NamedTuple):
    """`blocks` gives the count and the length of each run of records, for the file's two sizes.

    `parts` takes those runs, and returns the costs by site, and then the demands, the capacities
    and the opening costs.
    """

    blocks: Callable[[int, int], list[tuple[int, int]]]
    parts: Callable[..., tuple[Ints, Ints | None, Ints | None, Ints]]


LAYOUTS = {
    "orlib": _Layout(
        lambda m, n: [(m, 2), (n, 1 + m)],
        lambda sites, users: (users[:, 1:].T, users[:, 0], *sites.T),
    ),
    "holmberg": _Layout(
        lambda m, n: [(m, 2), (1, n), (m, n)],
        lambda sites, demands, costs: (costs, demands[0], *sites.T),
    ),
    "diaz": _Layout(
        lambda n, m: [(n, m), (1, n), (2, m)],
        lambda costs, demands, sites: (costs.T, demands[0], *sites[::-1]),
    ),
    "avella": _Layout(
        lambda m, n: [(1, n), (2, m), (1, m * n)],
        lambda demands, sites, costs: (costs.reshape(sites.shape[1], -1), demands[0], *sites),
    ),
    "ufllib": _Layout(
        lambda m, n: [(m, 2 + n)],
        lambda sites: (sites[:, 2:], None, None, sites[:, 1]),
    ),
}


@dataclass(frozen=True, eq=False)
class _Body:
    """The `sizes` on a file's first line, and the `words` after it with the `line` of each."""

    sizes: tuple[int, int]
    is_titled: bool
    words: list[str]
    line: Ints

    def needs(self, layout: str) -> int:
        return sum(count * length for count, length in LAYOUTS[layout].blocks(*self.sizes))

    @property
    def layouts(self) -> list[str]:
        """The layouts that have this file's first lines and its count of numbers."""
        possible = [name for name in LAYOUTS if (name == "ufllib") == self.is_titled]
        return [name for name in possible if self.needs(name) == len(self.words)]

    @property
    def begins_with_pairs(self) -> bool:
        """Whether it begins with a line of two words for each site, and goes on in another way."""
        widths, sites = np.unique(self.line, return_counts=True)[1], self.sizes[0]
        return len(widths) > sites and (widths[:sites] == 2).all() and (widths != 2).any()

    def fits(self, layout: str) -> bool:
        """Tell whether each record begins a line. A long one does not begin with a line of two."""
        counts, lengths = np.transpose(LAYOUTS[layout].blocks(*self.sizes))
        if lengths[0] > 2 and np.count_nonzero(self.line == self.line[0]) == 2:
            return False
        starts = np.repeat(lengths, counts).cumsum()[:-1]
        return bool((self.line[starts] > self.line[starts - 1]).all())

    def require(self, is_valid: Bools, places: Ints, rule: str) -> None:
        for place in np.sort(places[~is_valid])[:1]:
            raise InputError(f"line {self.line[place]}: {rule}; got {self.words[place]!r:.40}")


def read_facilities(path: Path, layout: str | None = None) -> tuple[Problems, bool]:
    """Return the problem of a file that looks like one of these, and whether that is certain."""
    if layout is not None and layout not in LAYOUTS:
        raise unknown_name("layout", layout, LAYOUTS)
    if layout is None and not _could_be_one(path):
        return {}, False
    with blaming(path):
        body = _body(read_utf8(path, is_padded=True).decode())
        if body is None:
            raise InputError("a location file begins with its numbers of sites and of users")
    is_certain = layout is not None or body.is_titled or any(map(body.fits, body.layouts))
    is_likely = is_certain or body.layouts or body.begins_with_pairs
    return ({"1": partial(_problem, body, layout)} if is_likely else {}), is_certain


def _could_be_one(path: Path) -> bool:
    """Rule out a table by its beginning: it has a header, or two numbers on every line."""
    if _body(peek(path)) is None or (head := _body(peek(path, HEAD_BYTES))) is None:
        return False
    widths = np.unique(head.line, return_counts=True)[1]
    return head.is_titled or (any(widths != 2) and any(map(NUMBER.fullmatch, head.words[:2])))


def _body(text: str) -> _Body | None:
    """Split a text into words, unless it does not begin with two sizes."""
    lines = list(lines_of(text))
    is_titled = bool(lines) and lines[0].cells[0].upper().startswith("FILE:")
    if len(lines) <= is_titled:
        return None
    (_, first), *rest = lines[is_titled:]
    sizes = [int(word) for word in first[:2] if word.isdecimal() and len(word) < 10]
    if len(sizes) != 2 or len(first) != 2 + is_titled or not min(sizes) >= 1:
        return None
    line = np.repeat([number for number, _ in rest], [len(words) for _, words in rest] or 0)
    words = [word for _, words in rest for word in words]
    return _Body((sizes[0], sizes[1]), is_titled, words, line)


def _problem(body: _Body, layout: str | None) -> LocationProblem:
    if max(body.sizes) > MOST_NODES:
        raise InputError(
            f"it announces {max(body.sizes):,} sites or users; the most is {MOST_NODES:,}"
        )
    layout = _chosen(body, layout)
    blocks, places = LAYOUTS[layout].blocks(*body.sizes), np.arange(len(body.words))
    runs = np.split(places, np.cumsum([count * length for count, length in blocks]))
    costs, demands, capacities, openings = LAYOUTS[layout].parts(*map(np.reshape, runs, blocks))
    numbers = np.array([float(word) if NUMBER.fullmatch(word) else np.nan for word in body.words])
    if capacities is not None:
        numbers[[place for place in capacities if body.words[place] == _OPEN_CAPACITY]] = 0
    is_valid = (numbers >= 0) & (numbers <= LARGEST_COST)
    body.require(is_valid, places, f"a number in 0..{LARGEST_COST:g} should come here")
    table, demand, capacity = numbers[costs], None, None
    if demands is None:
        counting = openings - 1
        body.require(
            numbers[counting] == np.arange(len(table)) + 1,
            counting,
            "the next site's number should come here",
        )
    elif numbers[demands].any():
        demand, capacity, (low, high) = numbers[demands], numbers[capacities], DEMANDS
        body.require(
            (demand >= low) & (demand <= high), demands, f"a demand must be in {low:g}..{high:g}"
        )
    if layout == "avella":
        table = table * numbers[demands]
    return LocationProblem(table, len(table), None, demand, capacity, numbers[openings])


def _chosen(body: _Body, layout: str | None) -> str:
    """Return the `layout` that was given, or else the only one that fits the lines."""
    possible = [name for name in body.layouts if layout in (None, name)]
    if not possible:
        layout = layout or ("ufllib" if body.is_titled else "orlib")
        if (layout == "ufllib") != body.is_titled:
            raise InputError(f"--layout {layout} does not fit: only ufllib begins with 'FILE:'")
        raise InputError(
            "its sizes {} and {} announce {:,} numbers, and {:,} follow".format(
                *body.sizes, body.needs(layout), len(body.words)
            )
        )
    fitting = possible if layout or body.is_titled else [*filter(body.fits, possible)]
    if len(fitting) != 1:
        listed = ", ".join(fitting or possible)
        raise InputError(f"its lines leave the layout open: give --layout, one of {listed}")
    return fitting[0]
