"""Rules between UAVs in checks, baselines, sweeps and files."""

from dataclasses import replace

import numpy as np
import pytest
import shapely

import otmodel
from otmodel import Fleet, InputError, Instance, Users
from otmodel.methods.registry import METHODS, PROVING_METHODS
from tests.formations import keeps_rules

ROW = [[0, 0, 100], [300, 0, 100], [600, 0, 100]]
USERS = Users([[0, 0], [600, 0]])


def violations(assignment, **rules):
    return otmodel.evaluate(Instance(USERS, Fleet.free(3, **rules)), ROW, assignment).violations


def test_only_uavs_that_fly_count_and_a_limit_may_be_met_exactly():
    assert violations([0, 2], min_separation=600) == ()
    assert violations([0, 1], min_separation=301) == (
        "UAV 0 and UAV 1 are 300 m apart, within the separation of 301 m",
    )
    assert violations([0, 1], backhaul_range=300) == ()
    assert "its hop to UAV 0 would be 600 m" in violations([0, 2], backhaul_range=300)[0]


def test_distances_are_in_three_dimensions():
    assert violations([0, 0], backhaul_range=100, gateways=[[0, 0, 0]]) == ()
    assert (
        "gateway 0 would be 100 m" in violations([0, 0], backhaul_range=99, gateways=[[0, 0, 0]])[0]
    )
    stacked = Instance(USERS, Fleet.free(2, min_separation=100))
    assert otmodel.evaluate(stacked, [[0, 0, 100], [0, 0, 200]], [0, 1]).feasible


def test_existing_stations_are_the_gateways_unless_others_are_given():
    def is_kept(**rules):
        fleet = Fleet.free(
            1, existing=Fleet.fixed([[0, 0, 90]]), min_separation=50, backhaul_range=20, **rules
        )
        return otmodel.evaluate(Instance(USERS, fleet), [[0, 0, 90], ROW[0]], [0, 1]).feasible

    assert is_kept()
    assert not is_kept(gateways=[[0, 0, 75]])


@pytest.mark.parametrize(
    ("rules", "words"),
    [
        ({"min_separation": 400}, r"site 0 \(a\) and site 1 \(b\) are 300 m apart"),
        ({"backhaul_range": 200}, r"site 1 \(b\) is cut off"),
        ({"no_fly": shapely.box(610, -5, 620, 5), "clearance": 20}, r"site 2 \(c\) is 10 m from"),
        ({"clearance": 20}, "needs an area"),
        ({"fly_within": shapely.box(-9, -9, 609, 9), "clearance": 10}, "the clearance covers all"),
        ({"gateways": [[0, 0, 0]]}, "--backhaul-range"),
        ({"gateways": [[0, 0]], "backhaul_range": 500}, "a row of 3 numbers"),
        ({"min_separation": -1}, "min_separation must be in"),
        ({"backhaul_range": np.nan}, "backhaul_range must be in"),
        ({"min_separation": "far"}, "must be a number"),
    ],
)
def test_sites_that_break_a_rule_and_bad_rules_are_refused(rules, words):
    with pytest.raises(InputError, match=words):
        Fleet.fixed(ROW, names=["a", "b", "c"], **rules)


def test_an_idle_site_flies_only_if_it_relays():
    fleet = Fleet.fixed([*ROW, [300, 200, 100]], backhaul_range=300)
    for method in ("exact", "milp", "lemma1", "voronoi"):
        result = otmodel.solve(Instance(USERS, fleet, max_range=100), method=method)
        assert result.solution.flies.tolist() == [True, True, True, False]


@pytest.mark.parametrize("method", [name for name in METHODS if name not in PROVING_METHODS])
@pytest.mark.parametrize(
    "suffix", ["free-apart500", "cand12-backhaul300", "free-backhaul300-range200-served"]
)
def test_a_baseline_keeps_the_rules_or_names_them(method, suffix):
    instance, outcome = otmodel.generate(f"city-n20-k3-e2-s1-{suffix}"), None
    try:
        outcome = otmodel.solve(instance, method=method, time_limit=0.3, threads=1).solution
    except InputError as error:
        outcome = str(error)
    if isinstance(outcome, str):
        assert method != "greedy"
        assert ("min_separation" if "apart" in suffix else "backhaul_range") in outcome
    else:
        assert keeps_rules(instance.fleet, np.asarray(outcome.positions)[outcome.flies])


def test_a_certificate_leaves_the_backhaul_out_and_says_so(tmp_path):
    instance = otmodel.generate("city-n20-k3-e2-s1-cand8-backhaul250")
    with pytest.warns(otmodel.InputWarning, match="the certificate proves a gap"):
        result = otmodel.solve(instance, certificate=tmp_path / "proof.npz", time_limit=4)
    plain = otmodel.solve(replace(instance, fleet=replace(instance.fleet, backhaul_range=None)))
    assert otmodel.verify(instance, tmp_path / "proof.npz") == result.lower_bound <= plain.power
    assert result.bound_ignores == ("backhaul_range",)


def test_a_sweep_counts_the_relays():
    fleet = Fleet.among(ROW, 3, backhaul_range=300)
    study = otmodel.sweep(Instance(USERS, fleet, max_range=100), [1, 2, 3])
    assert (study.fewest_uavs(), study.most_ruled_out()) == (3, 2)


def test_an_instance_file_keeps_the_rules(tmp_path):
    instance = otmodel.generate(
        "city-n20-k3-e2-s1-free-nofly50-clear20-apart100-backhaul400-gateway30"
    )
    otmodel.write_instance(instance, tmp_path / "own.toml")
    fleet = otmodel.read_instance(tmp_path / "own.toml").fleet
    assert (fleet.clearance, fleet.min_separation, fleet.backhaul_range) == (20, 100, 400)
    assert fleet.gateways == pytest.approx(instance.fleet.gateways)
