"""Each figure that the paper states, beside ours, with a verdict."""

import re

import pandas as pd
from scipy.optimize import minimize_scalar

import otmodel

from . import scenario
from .altitude import PAPER_COMMON, PAPER_PAIR
from .scenario import per_user

# The paper reads round numbers off its plots.
TOLERANCE = 0.1

_GENERATED = re.compile(r"(?<=<!-- claims -->\n).*?(?=<!-- /claims -->)", re.DOTALL)


def claim(subject, stated, computed, form, remark=""):
    """It holds if each of our figures is within the tolerance of the paper's."""
    holds = all(
        abs(ours / theirs - 1) <= TOLERANCE for theirs, ours in zip(stated, computed, strict=True)
    )
    return {
        "Claim": subject,
        "Paper": ", ".join(map(form.format, stated)),
        "otmodel": ", ".join(map(form.format, computed)),
        "Verdict": "holds" if holds else "does not hold",
        "Remark": remark,
    }


def largest_gain():
    def gain(rho):
        return scenario.voronoi(rho).power / scenario.association_only(rho).power

    peak = minimize_scalar(lambda rho: -gain(rho), bounds=(0, 0.05), options={"xatol": 2e-5})
    remark = f"Voronoi cells need {-peak.fun:.2f}× the power there"
    yield claim("ρ of the largest gain over Voronoi cells", [0.02], [peak.x], "{:.3g}", remark)


def altitudes():
    for subject, stated, common in (
        ("Best common altitude", [PAPER_COMMON], True),
        ("Best pair of altitudes", PAPER_PAIR, False),
    ):
        best = scenario.altitude_only(common=common)
        excess = scenario.association_only(h1=stated[0], h2=stated[-1]).power / best.power - 1
        ours = best.solution.positions[: len(stated), 2]
        yield claim(subject, stated, ours, "{:.0f} m", f"The paper's costs {excess:.1%} more")
    instance = scenario.hotspot(otmodel.Fleet.fixed(scenario.sites(), altitude=scenario.ALTITUDES))
    own = otmodel.solve(instance, method="location", start=scenario.association_only().solution)
    ours, remark = own.solution.positions[:, 2], "With the optimal cells of 200 m"
    yield claim("Each UAV's own best altitude", [320, 500], ours, "{:.0f} m", remark)


def gains():
    both = scenario.joint().power
    for subject, stated, result in (
        ("Joint gain over location only", 3, scenario.location_only()),
        ("Joint gain over association only", 10, scenario.association_only()),
    ):
        yield claim(subject, [stated], [result.power / both], "{:.3g}×")
    low, middle, high = (
        scenario.voronoi(rho).power / scenario.joint(rho).power for rho in (0.002, 0.01, 0.02)
    )
    remark = f"It depends on ρ: {low:.0f}× at 0.002 and {high:.0f}× at 0.02"
    yield claim("Joint gain over Voronoi cells", [20], [middle], "{:.3g}×", remark)


def watts():
    results = (
        scenario.voronoi(scenario.RHO),
        scenario.association_only(),
        scenario.altitude_only(common=False),
    )
    subject = "Power per user: Voronoi cells, optimal cells, best altitudes"
    remark = f"The paper gives no N0; these are for {scenario.NOISE:g} W"
    yield claim(subject, [0.3, 0.12, 0.12], list(map(per_user, results)), "{:.2g} W", remark)


def alternation():
    excess = scenario.alternation(0.02).power / scenario.joint(0.02).power - 1
    low, high = sorted(scenario.joint(0.02).solution.positions[:, 2])
    yield {
        "Claim": "The alternation ends at the optimum (ρ = 0.02)",
        "Paper": "optimal",
        "otmodel": f"{excess:.2%} above the best found",
        "Verdict": "holds" if excess < 1e-4 else "does not hold",
        "Remark": f"The best found has its UAVs at {low:.0f} m and {high:.0f} m",
    }


def verdicts(progress):
    groups = progress.track(
        (largest_gain, altitudes, gains, watts, alternation), description="claims"
    )
    return pd.DataFrame([row for group in groups for row in group()])


def markdown(table):
    rows = [table.columns, ["---"] * len(table.columns), *table.to_numpy()]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def inserted(table, page):
    """`page`, with `table` between its two markers."""
    return _GENERATED.sub(lambda _: table, page)
