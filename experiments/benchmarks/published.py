"""Cases from third-party files, with the values that are published for them.

The folder has the files under `data/`, and tables of their values under `reference/`. Neither is
part of otmodel. A table gives the cases their rows, with `in_rows`.
"""

import csv
import itertools
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import otmodel
from otmodel import Fleet, Instance, Radio, Users

from .case import Case

# The values with decimals are published to two places or more, and those of k-means to five digits.
ROUNDING, KMEANS_ROUNDING = 0.01, 5e-5

# The files that the tables of values lack, with Beasley's optima where he gives them.
UNLISTED_MEDIANS = {
    "orlib/pmed16.txt": 8162,
    "orlib/pmed26.txt": 9917,
    "cpmp/SJC2.dat": math.nan,
    "cpmp/lin318_015.txt": math.nan,
}
UNLISTED_FACILITIES = {
    "uflp/cap101.txt": "uncapacitated",
    "uflp/1033GapCS.txt": "uncapacitated",
    "cflp/cap84.txt": "capacitated split",
    "sscflp/holmberg_p67.txt": "capacitated whole",
    "sscflp/yang_p6.txt": "capacitated whole",
}
FACILITY_KEYWORDS = {
    "uncapacitated": {"max_users": np.inf},
    "capacitated split": {"split": True},
    "capacitated whole": {"split": False},
    "congested": {"split": True, "uavs": 120, "congestion": (0.75, 0.75)},
}
MOST_CENTRES = 50

# The cases that several tables take: two by their names, and k-means by its files and its k.
TSPLIB_MEDIANS, SMALL_WEBER = "rl1304|fl1400|u1432", r"p654-(\d|10)$"
SMALL_K_MEANS = (
    ("mssc/pr299.txt", "mssc/fl417.txt", "mssc/ali535.txt", "tsplib/gr666.tsp"),
    (2, 4, 6, 8, 10),
)


def data_file(folder: Path, name: str) -> Path:
    (path := folder / "data" / name).stat()  # A missing file shows before any case has run.
    return path


def reference(folder: Path, name: str) -> list[dict[str, str]]:
    with (folder / "reference" / name).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def parameters(line: dict[str, str]) -> dict[str, int]:
    return {key: int(value) for key, value in re.findall(r"(\w+)=(\d+)", line["parameters"])}


def published(name: str, build: partial, value: str | float, **keys: object) -> Case:
    return Case("", name, build, known=float(value), **{"rounding": ROUNDING, **keys})


def in_rows(cases: Iterable[Case], rows: dict[str, str]) -> Iterator[Case]:
    """Give each of the `rows` the cases whose names start with its regular expression."""
    every = list(cases)
    for row, pattern in rows.items():
        yield from (replace(case, row=row) for case in every if re.match(pattern, case.name))


def p_median(table: np.ndarray, count: int) -> Instance:
    """Pose the choice of `count` medians, given the distances between all nodes."""
    places = np.column_stack([np.arange(len(table)), np.zeros(len(table))])
    radio = Radio(otmodel.LossTable(table), "constant", noise=1.0)
    return Instance(Users(places), Fleet.among(places, count), radio)


def floored_p_median(path: Path, count: int) -> Instance:
    from scipy.spatial.distance import cdist  # slow to load

    xy = otmodel.read_users(path).xy
    return p_median(np.floor(cdist(xy, xy)), count)


def p_median_cases(folder: Path) -> Iterator[Case]:
    lines = reference(folder, "pmedian.csv")
    lines += [
        {"file": f, "instance": Path(f).stem, "optimum": v} for f, v in UNLISTED_MEDIANS.items()
    ]
    for line in lines:
        path, name = data_file(folder, line["file"]), line["instance"]
        tags = {"limited": "cpmp" in line["file"] or "cpmp" in name}
        if path.suffix == ".tsp":
            tags |= {"file": name, "p": line["p"], "benders": line["benders_seconds"]}
            name, build = f"{name}-{line['p']}", partial(floored_p_median, path, int(line["p"]))
        else:
            layer = int(name[4:]) if "cpmp" in name else None
            build = partial(otmodel.read_instance, path, layer=layer)
        yield published(name, build, line["optimum"], tags=tags)


def facility_cases(folder: Path) -> Iterator[Case]:
    # The value for p = 240 is for exactly so many sites, where otmodel opens at most so many.
    lines = [
        line for line in reference(folder, "location.csv") if "p=240" not in line["parameters"]
    ]
    lines += [
        {"file": file, "problem": problem, "parameters": "", "value": "nan"}
        for file, problem in UNLISTED_FACILITIES.items()
    ]
    for line in lines:
        if (keywords := FACILITY_KEYWORDS.get(line["problem"])) is None:
            continue
        path = data_file(folder, line["file"])
        name = f"{path.stem} {line['problem']}"
        if capacity := parameters(line).get("capacity"):
            name, keywords = f"{name} {capacity}", keywords | {"max_users": float(capacity)}
        yield published(name, partial(otmodel.read_instance, path, **keywords), line["value"])


def p_centre(path: Path, count: int, is_free: bool) -> Instance:
    users = otmodel.read_users(path)
    fleet = Fleet.free(count) if is_free else Fleet.among(users.xy, count)
    return Instance(users, fleet, objective="max-range")


def covering_cases(folder: Path) -> Iterator[Case]:
    """Yield the maximal covering problems, and the p-centre problems with unrounded values."""
    for line in reference(folder, "location.csv"):
        if not (problem := line["problem"]).endswith(("covering", "centre")):
            continue
        path, given = data_file(folder, line["file"]), parameters(line)
        if problem == "covering":
            build = partial(otmodel.read_instance, path, uavs=given["p"], max_range=given["radius"])
        elif path.stem.startswith("pmed"):
            build = partial(otmodel.read_instance, path, objective="max-loss")
        elif given["p"] <= MOST_CENTRES and "rounded to" not in line["parameters"]:
            build = partial(p_centre, path, given["p"], "free" in problem)
        else:
            continue
        yield published(f"{path.stem}-{given['p']}", build, line["value"], options={"prove": True})


def k_means(path: Path, clusters: int) -> Instance:
    radio = Radio("free-space", "constant", noise=1)
    return Instance(otmodel.read_users(path), Fleet.free(clusters, altitude=0), radio)


def k_means_cases(folder: Path, files: Iterable[str], counts: Sequence[int]) -> Iterator[Case]:
    values = {(line["dataset"], int(line["k"])): line for line in reference(folder, "mssc.csv")}
    for file, count in itertools.product(files, counts):
        path = data_file(folder, file)
        value = float(values.get((path.stem, count), {}).get("objective", math.nan))
        keys = {"options": {"prove": True}, "rounding": KMEANS_ROUNDING * value}
        yield published(f"{path.stem}-{count}", partial(k_means, path, count), value, **keys)


def weber(path: Path, count: int) -> Instance:
    """Read Taillard's file: the number of points, the points, and then his best known values."""
    size = int(path.read_text("utf-8").split()[0])
    xy = np.loadtxt(path, skiprows=1, max_rows=size)[:, :2]
    radio = Radio(otmodel.Channel(0, 0, 0, 0, exponent=1), "constant", noise=1)
    return Instance(Users(xy), Fleet.free(count, altitude=0), radio)


def weber_cases(folder: Path) -> Iterator[Case]:
    for line in reference(folder, "location.csv"):
        if line["problem"] == "Weber":
            path, count = data_file(folder, line["file"]), parameters(line)["p"]
            build = partial(weber, path, count)
            yield published(f"{path.stem}-{count}", build, line["value"], options={"prove": True})
