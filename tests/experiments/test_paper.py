"""The paper's scenario against values computed apart from otmodel, as J = power / (200·N0)."""

import json
import math
import pkgutil
import re
from pathlib import Path

import numpy as np
import pytest

import otmodel
from experiments.paper_figures import claims, scenario

PAGE = Path(__file__).parents[2] / "docs" / "paper.md"


@pytest.fixture(scope="module")
def reference(shared):
    return json.loads((shared / "reference" / "paper.json").read_text())


def j_of(result):
    return scenario.per_user(result) / scenario.NOISE


def test_spot_values(reference):
    channel = otmodel.Channel.named("paper")
    for spot in reference["spot_values"]:
        assert channel.path_loss(spot["r"], spot["h"]) == pytest.approx(spot["Lbar"], rel=1e-9)
        elevation = math.degrees(math.atan2(spot["h"], spot["r"]))
        assert channel.los_probability(elevation) == pytest.approx(spot["P_LOS"], rel=1e-9)


@pytest.mark.parametrize(("case", "common"), [("best_common", True), ("best_pair", False)])
def test_best_altitudes(reference, case, common):
    expected, result = reference["altitude_rho_0.01"][case], scenario.altitude_only(common=common)
    assert j_of(result) == pytest.approx(expected["J"], rel=1e-4)
    assert result.solution.positions == pytest.approx(np.array(expected["uavs_xyh"]), abs=5)


@pytest.mark.parametrize("rho", [0.01, 0.02])
@pytest.mark.parametrize(
    ("case", "altitude"), [("altitude_200", 200), ("altitude_free_100_2000", (100, 2000))]
)
def test_location_only_and_the_alternation(reference, rho, case, altitude):
    expected = reference["deployment"][str(rho)][case]
    located = scenario.location_only(rho, altitude)
    assert j_of(located) == pytest.approx(expected["location_only"]["J"], rel=1e-8)
    alternated = scenario.alternation(rho, altitude)
    assert j_of(alternated) == pytest.approx(expected["paper_alternation_from_halves_J"], rel=1e-4)


@pytest.mark.parametrize("rho", [0.01, 0.02])
def test_joint_at_200_m(reference, rho):
    expected = reference["deployment"][str(rho)]["altitude_200"]["joint"]["J"]
    assert j_of(scenario.joint(rho, 200)) == pytest.approx(expected, rel=1e-4)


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
