"""The summary leads with the answer, claims only fair savings, and counts the real people."""

import re
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

import otmodel
from otmodel.problem.result import Objective
from otmodel.report.plan import Plan
from otmodel.report.summary import facts, summary
from otmodel.report.tables import station_table
from tests.report.results import by_hand, relayed, village

# A UAV needs its load times the sum of its users' squared distances.
RADIO = otmodel.Radio("free-space", "linear", noise=1)
USERS = otmodel.Users([[0, 0], [40, 0], [400, 0]], [1, 1, 1])
SITES = [[0, 0, 10], [50, 0, 10]]
TOWNS = "name,x,y,people\nTown,0,0,9000\nVillage,10,0,940\nFarm,5000,0,60\n"
FLAGS = "--sites sites.csv --weight people --max-range 100 --objective served"


def shown(fleet, positions, assignment, **rules):
    instance = otmodel.Instance(USERS, fleet, RADIO, **rules)
    result = by_hand(instance, positions, assignment, voronoi_power=1.0)
    return dict(facts(result, Plan.of(result)))


def test_free_positions_are_compared_with_the_centres_of_equal_subareas():
    fleet, positions = otmodel.Fleet.free(2), [[20, 0, 100], [400, 0, 100]]
    found = shown(fleet, positions, [0, 0, 1])
    own = 2 * 2 * (20**2 + 100**2) + 100**2
    theirs = 2 * (100**2 + 60**2 + 2 * 200**2) + 100**2 + 200**2
    assert [*found][:4] == ["Answer", "Not proved", "Saving", "Baseline"]
    assert found["Saving"].startswith(f"{theirs / own:.3g}-fold: {1 - own / theirs:.1%} less power")
    assert found["Baseline"].endswith("2 equal subareas, (100, 0) and (300, 0), 200 m up")


def test_a_baseline_that_breaks_a_rule_says_so():
    found = shown(otmodel.Fleet.fixed(SITES, max_users=[2, 1]), SITES, [0, 0, 1])
    assert re.fullmatch("48.6% less power .* and break a rule", found["Saving"])
    assert found["Caveat"] == "in the baseline, UAV 1 has 2 users, over its limit of 1"
    assert "Caveat" not in shown(otmodel.Fleet.fixed(SITES, max_users=2), SITES, [0, 0, 1])


def test_no_saving_is_claimed_by_leaving_users_out():
    fleet = otmodel.Fleet.fixed(SITES)
    assert shown(fleet, SITES, [0, 1, -1], serve=0.5)["Saving"].startswith("not comparable")
    assert shown(fleet, SITES, [0, 1, 1], serve=0.5)["Saving"].startswith("none over")


def test_a_choice_of_sites_is_not_counted_as_a_saving():
    among = otmodel.Fleet.among([*SITES, [900, 0, 10]], 2)
    for found in (
        shown(otmodel.Fleet.fixed(SITES, opening_cost=1e9), SITES, [1, 1, 1]),
        shown(among, SITES, [0, 1, 1]),
    ):
        assert found["Saving"].startswith("none over")
        assert "the sites that this plan has chosen" in found["Baseline"]


def test_a_plan_in_which_nothing_flies_has_no_baseline():
    fleet = otmodel.Fleet.fixed(SITES, opening_cost=1e9)
    instance = otmodel.Instance(USERS.but(penalty=1), fleet, RADIO)
    text = summary(otmodel.solve(instance))
    assert ("serve 0 of 3 users" in text, "Saving" in text) == (True, False)


def test_a_result_without_a_plan_says_what_is_known():
    solved = by_hand(otmodel.Instance(USERS, otmodel.Fleet.fixed(SITES), RADIO), SITES, [0, 1, 1])
    unknown = replace(solved, status="unknown", solution=None, power=None, objective=None)
    assert dict(facts(unknown, None))["Not proved"] == "that there is no solution"
    assert "needs less than 5 W" in summary(replace(unknown, lower_bound=5.0))
    found = dict(facts(replace(unknown, status="infeasible", edited=True), None))
    assert [*found][:4] == ["Answer", "Edited", "Proved", "Verified"]
    edited = replace(solved, edited=True, objective=Objective("edited", "", 100.0, 99.0))
    assert "within 1% of the best, for the edited objective" in summary(edited)


def test_an_existing_station_is_never_called_a_uav():
    result = relayed()
    plan = Plan.of(result)
    found = dict(facts(replace(result, association_gap=0.01), plan))
    assert found["Idle"] == "station 0"
    assert "for the stations where they are" in found["Proved"]
    assert "that stations may share" in found["Users"]
    assert station_table(plan)["flies"] == ["-", "yes", "yes", "no"]
    masts = otmodel.Fleet.fixed([[0, 900, 10]])
    sites = [*SITES, [60, 0, 10]]
    found = shown(otmodel.Fleet.fixed(sites, existing=masts), [*masts.sites, *sites], [1, 1, 1])
    assert found["Idle"] == "station 0 and UAVs 2, 3"


def test_the_map_says_whose_users_a_dot_stands_for():
    charts = pytest.importorskip("otmodel.report.charts")
    (dots,) = charts.map_chart(Plan.of(village()), None).select_traces({"name": "users"})
    assert dots.hovertext == ("station 0", "station 0", "UAV 1")
    assert "users of %{hovertext}" in dots.hovertemplate


def test_scaled_users_are_given_as_people_too(shell):
    Path("sites.csv").write_text("x,y\n0,0\n")
    run = shell.solve(TOWNS, f"{FLAGS} --users 10 --out a.html")
    served = "9,940 of the input's 10,000 people are served, and 60 left out"
    assert served in run.out.splitlines()[1]
    assert "0.06 users (60 people) at 1 point" in run.out
    assert run.result["people_per_user"] == pytest.approx(1000)
    assert " 9,940 " in run.out.splitlines()[-1]
    checked = shell("check users.csv plan.json").out
    assert (checked[:2], served in checked) == ("OK", True)
    page = Path("a.html").read_text().partition("<main>")[2]
    assert "leaves out 0.06 users (60 people)" in page
    assert ">people left out</th>" in page
    assert "<td>60</td>" in page

    users = otmodel.read_users("users.csv", weight="people", total=50).scaled_to(10)
    instance = otmodel.Instance(users, otmodel.Fleet.fixed([[0, 0]]))
    otmodel.save(by_hand(instance, instance.fleet.sites, [0, 0, 0]), "a.csv")
    assert pd.read_csv("a.csv")["people"].tolist() == pytest.approx([9000, 940, 60])


@pytest.mark.parametrize(("column", "total"), [("people", 20_000), ("pop_density", 10)])
def test_shares_and_densities_are_not_taken_for_people(shell, column, total):
    Path("sites.csv").write_text("x,y\n0,0\n")
    text, flags = (words.replace("people", column) for words in (TOWNS, FLAGS))
    run = shell.solve(text, f"{flags} --users {total}")
    assert (run.status, "people" in run.out) == (0, False)
