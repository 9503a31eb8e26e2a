"""The tables of classical problems: p-median, facility location, covering, k-means and Weber's."""

from functools import partial

from .. import published
from ..case import varied
from ..columns import (
    HIGHS,
    PROOFS,
    by_row,
    highs_time_to_proof,
    markdown,
    most_above_known,
    number,
    proved,
    slowest_proof,
    time_to_proof,
    worst_gap,
)
from ..generated import DISCS, disc_cases
from ..published import in_rows
from ..table import Table
from ..textbook import against_highs, facility_model

SLOWEST = {"Slowest proof (s)": slowest_proof}


def p_median_cases(data):
    rows = {
        "OR-Library's pmed: 100 to 900 nodes, p = 5 to 200": "pmed",
        "TSPLIB's rl1304, fl1400 and u1432: p = 5 to 100": published.TSPLIB_MEDIANS,
        "With load limits: OR-Library's pmedcap1": "cpmp",
        "SJC (Lorena and Senne): 100 to 402 nodes": "SJC",
        "lin318 (Stefanello): p = 5, 15, 40": "lin318",
    }
    return in_rows(published.p_median_cases(data), rows)


def p_median_block(runs):
    def beside_benders(run):
        ours = number(run["seconds"]) if run["proved"] else "open"
        return f"{ours} ({run['benders']})" if run["benders"] else ours

    summary = by_row("Problems", {"Proved": proved} | SLOWEST | {"Most above": most_above_known})
    times = [[file, *map(beside_benders, own.each)] for file, own in runs.by("file").items()]
    return f"{summary(runs)}\n\n{markdown(['Seconds at p =', *runs.by('p')], times)}"


def p_median_headline(runs):
    plain, limited = runs.where(limited=False), runs.where(limited=True)
    return (
        f"{proved(plain)} proved, each within {slowest_proof(plain)} s. With load limits, "
        f"{proved(limited)}, and all within {worst_gap(limited)}"
    )


P_MEDIAN = Table(
    "p-median",
    p_median_cases,
    p_median_block,
    {"Published p-median problems of up to 1,432 nodes": p_median_headline},
)


def facility_cases(data):
    rows = {
        "OR-Library's `cap`, uncapacitated": r"cap\w+ uncapacitated",
        "The same with capacities, split": r"cap\w+ capacitated split",
        "The same, whole": r"cap\w+ capacitated whole",
        "Kratica's MO1 and MP1, Kochetov and Ivanenko's Euclid": r"M[OP]1|\d+Eucl",
        "Koerkel and Ghosh's, with 250 sites": "gs250",
        "Kochetov and Ivanenko's Gap and FPP": r"\d+(Gap|FPP)",
        "Holmberg's, whole": "holmberg",
        "Díaz and Fernández's, whole": "diaz",
        "Yang's, whole": "yang",
        "Avella and Boccia's i300_1, congested": "i300",
    }
    cases = in_rows(published.facility_cases(data), rows)
    return varied(cases, {}, measure=partial(against_highs, facility_model))


FACILITY = Table(
    "facility",
    facility_cases,
    by_row("Problems", PROOFS | {"Seconds": time_to_proof} | HIGHS, total=True),
    {
        "Published facility location problems": lambda runs: (
            f"{proved(runs)} proved, in a mean of {time_to_proof(runs)} s against "
            f"{highs_time_to_proof(runs)} s for the textbook MILP in HiGHS"
        )
    },
)


def covering_cases(data):
    rows = {
        "The most served by free discs: 200 points": 200,
        "500 points": 500,
        "1,000 points": 1000,
    }
    for row, points in rows.items():
        yield from varied(disc_cases(row, points, DISCS, "served"), {}, tags={"kind": "discs"})
    fleets = tuple((200, metres) for metres in (100, 150, 80, 200, 120))
    yield from disc_cases("The fewest free discs for 200 points", 200, fleets, "uavs")
    cases = list(published.covering_cases(data))
    yield from in_rows(cases, {"Maximal covering: SJC (Lorena and Pereira)": "SJC"})
    centres = {
        "p-centre: OR-Library's pmed": "pmed",
        "TSPLIB's u1060 and rl1323, with p up to 50": "u1060|rl1323",
        "pr439 with 10 free centres": "pr439",
    }
    yield from varied(in_rows(cases, centres), {}, tags={"kind": "centres"})


COVERING = Table(
    "covering",
    covering_cases,
    by_row("Problems", PROOFS | SLOWEST),
    {
        "The most served by up to 10 free discs": lambda runs: (
            f"{proved(runs.where(kind='discs'))} proved for 200 to 1,000 points"
        ),
        "Published p-centre problems of up to 1,323 nodes": lambda runs: (
            f"{proved(runs.where(kind='centres'))} proved, each within "
            f"{slowest_proof(runs.where(kind='centres'))} s"
        ),
    },
)

SMALL_K_MEANS = "pr299, fl417, ali535 and gr666: k = 2 to 10, to 1e-4"


def k_means_cases(data):
    rows = {
        SMALL_K_MEANS: (*published.SMALL_K_MEANS, 1e-4),
        "u1060 and u2152: k = 10 to 50, to 1e-3": (
            ("tsplib/u1060.tsp", "mssc/u2152.txt"),
            (10, 20, 30, 40, 50),
            1e-3,
        ),
        "pla85900: k = 2 to 10, to 1e-2": (("tsplib/pla85900.tsp",), (2, 3, 5, 8, 10), 1e-2),
    }
    for row, (files, counts, gap) in rows.items():
        options = {"gap": gap, "seed": 301, "threads": 2}
        yield from varied(published.k_means_cases(data, files, counts), options, row=row)


K_MEANS = Table(
    "k-means",
    k_means_cases,
    by_row("TSPLIB's points", {"Proved": proved} | SLOWEST),
    {
        "k-means, for 299 to 666 points and k up to 10": lambda runs: (
            f"{proved(runs.where(row=SMALL_K_MEANS))} TSPLIB cases proved to 1e-4, each within "
            f"{slowest_proof(runs.where(row=SMALL_K_MEANS))} s"
        )
    },
)


def weber_cases(data):
    rows = {
        "2 to 10": published.SMALL_WEBER,
        "11 to 15": "p654-1[1-5]",
        "20 to 50": r"p654-[2-5]\d",
    }
    return in_rows(published.weber_cases(data), rows)


WEBER = Table(
    "weber", weber_cases, by_row("p", PROOFS | SLOWEST | {"Most above": most_above_known})
)

TABLES = (P_MEDIAN, FACILITY, COVERING, K_MEANS, WEBER)
