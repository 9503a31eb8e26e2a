"""The paper's scenario against values computed apart from otmodel, as J = power / (200·N0).

The values are from `paper.json`, the project's reference computation of the scenario on its
100 × 50 grid. They are not printed in the paper. Those for given positions come from branch and
bound to a gap of 1e-12, and those over positions are the best found.
"""

import math
import pkgutil
import re
from pathlib import Path

import numpy as np
import pytest

import otmodel
from experiments.paper_figures import claims, scenario

PAGE = Path(__file__).parents[2] / "docs" / "paper.md"


def j_of(result):
    return scenario.per_user(result) / scenario.NOISE


@pytest.mark.parametrize(
    ("r", "h", "line_of_sight", "loss"),
    [
        (0, 200, 0.9995366024, 41835.05453),
        (100, 200, 0.9855571118, 121492.2968),
        (200, 200, 0.8613396629, 1178189.87),
        (250, 200, 0.7314981079, 2827122.95),
        (500, 200, 0.2333742835, 22299824.32),
        (1000, 100, 0.03622315262, 97378046.97),
        (300, 400, 0.9470184535, 1561293.275),
        (1000, 2000, 0.9855571118, 12149229.68),
        (100, 0, 0.01757514102, 982600.6104),
    ],
)
def test_spot_values(r, h, line_of_sight, loss):
    channel, elevation = otmodel.Channel.named("paper"), math.degrees(math.atan2(h, r))
    assert channel.path_loss(r, h) == pytest.approx(loss, rel=1e-9)
    assert channel.los_probability(elevation) == pytest.approx(line_of_sight, rel=1e-9)


@pytest.mark.parametrize(
    ("rho", "voronoi", "optimal"),
    [
        (0, 5152274.535, 5152274.535),
        (0.002, 5058980.16, 4983494.279),
        (0.01, 10690568.46, 5217838.247),
        (0.02, 16220868.37, 5484950.325),
        (0.05, 12898411.73, 5759495.335),
    ],
)
def test_cells_at_the_given_sites(rho, voronoi, optimal):
    assert j_of(scenario.voronoi(rho)) == pytest.approx(voronoi, rel=1e-9)
    result = scenario.association_only(rho)
    assert j_of(result) == pytest.approx(optimal, rel=scenario.GAP)
    assert j_of(result) * (1 - result.gap) <= optimal * (1 + 1e-9)


@pytest.mark.parametrize(
    ("common", "best", "altitudes"),
    [
        (True, 2022131.413, [468.74, 468.74]),
        (False, 1806321.771, [369.48, 636.56]),
    ],
)
def test_best_altitudes(common, best, altitudes):
    result = scenario.altitude_only(common=common)
    assert j_of(result) == pytest.approx(best, rel=1e-4)
    assert result.solution.positions == pytest.approx(np.array(scenario.sites(*altitudes)), abs=5)


@pytest.mark.parametrize(
    ("rho", "altitude", "located", "alternated"),
    [
        (0.01, 200, 2388518.752, 687281.68),
        (0.01, (100, 2000), 1783099.371, 568492.3),
        (0.02, 200, 1082079.617, 198852.55),
        (0.02, (100, 2000), 1044790.318, 176086.0),
    ],
)
def test_location_only_and_the_alternation(rho, altitude, located, alternated):
    assert j_of(scenario.location_only(rho, altitude)) == pytest.approx(located, rel=1e-8)
    assert j_of(scenario.alternation(rho, altitude)) == pytest.approx(alternated, rel=1e-4)


@pytest.mark.parametrize(("rho", "best"), [(0.01, 687281.6845), (0.02, 198852.5519)])
def test_joint_at_200_m(rho, best):
    assert j_of(scenario.joint(rho, 200)) == pytest.approx(best, rel=1e-4)


def test_a_claim_holds_only_if_each_of_its_figures_does():
    assert claims.claim("", [300, 500], [320, 460], "{}")["Verdict"] == "holds"
    assert claims.claim("", [300, 500], [320, 440], "{}")["Verdict"] == "does not hold"


def test_the_generated_table_replaces_the_old_one_and_nothing_else():
    page = PAGE.read_text("utf-8")
    before, after = claims.inserted("NEW\n", page).split("NEW\n")
    assert page.startswith(before)
    assert page.endswith(after)
    assert page[len(before) : -len(after)].startswith("| Claim |")


def test_the_page_names_functions_that_exist():
    names = re.findall(r"`(otmodel(?:\.\w+)+)`", PAGE.read_text("utf-8"))
    assert len(names) > 5
    for name in names:
        assert callable(pkgutil.resolve_name(name))
