import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import otmodel
from otmodel.cli import main
from otmodel.library.catalogue import checksum
from otmodel.library.modifiers import MODIFIERS

BASE = "city-n60-k3-e2-s9"
EVERYTHING = "-w-split-pareto1.5-demand4-limit2-cand9-nofly80-existing1-constant-shadow6-range900"
EVERYTHING += "-serve0.9-cap50"


def made(suffixes, base=BASE):
    instance = otmodel.generate(base + suffixes)
    assert instance.name == base + suffixes
    return instance


def mean_load(instance):
    return instance.radio.rate * instance.users.loads.sum() / instance.fleet.bandwidth.sum()


def test_numbers_reach_the_instance_in_their_units():
    instance = made("-limit1.5-constant-range450.5-serve0.9-cap2.5")
    assert (instance.max_range, instance.serve) == (450.5, 0.9)
    assert instance.radio.load_cost == "constant"
    assert instance.fleet.max_power.tolist() == [0.0025] * 3
    assert instance.fleet.max_users.tolist() == [30] * 3


def test_pareto_weights_have_their_tail_and_keep_the_mean_load():
    instance = made("-pareto2", "uniform-n20000-k3-e2-s9")
    assert instance.users.weights.min() == 1
    assert (instance.users.weights > 4).mean() == pytest.approx(4**-2, rel=0.1)
    assert mean_load(instance) == pytest.approx(2)


def test_the_bandwidth_grows_until_the_heaviest_point_is_bearable():
    instance = made("-pareto1", "city-n500-k100-e5-s9")
    assert mean_load(instance) < 5
    heaviest = 1e6 * instance.users.weights.max() / instance.fleet.bandwidth[0]
    assert heaviest == pytest.approx(12)


def test_demands_come_in_three_classes_and_limits_follow_them():
    instance = made("-demand8", "unequal-n5000-k3-e2-s9")
    classes, counts = np.unique(instance.users.demand, return_counts=True)
    assert classes.tolist() == [1, 2, 8]
    assert counts / 5000 == pytest.approx([0.6, 0.3, 0.1], abs=0.02)
    assert mean_load(instance) == pytest.approx(2)
    assert instance.fleet.max_users.sum() / instance.users.loads.sum() == pytest.approx(1.05, 1e-3)


def test_candidates_are_above_different_points():
    fleet, points = made("-cand20").fleet, set(map(tuple, made("").users.xy))
    assert (fleet.kind, fleet.count) == ("among", 3)
    assert len(set(map(tuple, fleet.sites[:, :2])) & points) == 20


@pytest.mark.parametrize("positions", ["-free", "-cand20"])
def test_stations_and_no_fly_squares_are_at_the_sites(positions):
    fleet, sites = made(f"{positions}-nofly80-existing2").fleet, made("").fleet.sites
    assert fleet.count == 3
    assert (fleet.existing == sites[:2]).all()
    assert not fleet.airspace.allows(sites[:, :2] + 39).any()
    assert fleet.airspace.allows(sites[:, :2] + 41).all()


def test_shadowing_has_its_spread_and_leaves_each_point_a_link():
    base = "city-n4000-k3-e2-s9"
    clear, losses = made("", base), made("-shadow6", base).radio.channel.losses
    decibels = 10 * np.log10(losses / clear.path_loss(clear.fleet.sites))
    assert decibels[np.isfinite(losses)].std() == pytest.approx(6, rel=0.03)
    assert np.isinf(losses).mean() == pytest.approx(0.1 * 2 / 3, rel=0.1)
    assert np.isfinite(losses).any(axis=0).all()


def test_a_name_has_one_objective_and_its_rate_is_no_floor():
    assert made("-cap8-rate").radio.least_rate == 0
    with pytest.raises(otmodel.InputError, match="one objective"):
        made("-served-maxrange")


def test_a_checksum_sees_every_suffix_and_number():
    changes = ["", "-split", "-pareto2", "-pareto3", "-demand3", "-demand4", "-limit2", "-limit3"]
    names = [f"{change}-cand9" for change in changes]
    changes = ["-nofly8", "-nofly9", "-existing1", "-existing2", "-constant", "-shadow1"]
    changes += ["-shadow2", "-range800", "-range900", "-serve0.8", "-serve0.9", "-cap8", "-cap9"]
    changes += ["-ground0.3", "-congest1", "-congest2", "-penalty1", "-penalty2", "-varied"]
    changes += ["-served", "-uavs", "-maxpower", "-maxrange", "-maxloss", "-cap8-rate"]
    changes += ["-nofly8-clear5", "-nofly8-clear6", "-apart50", "-apart60", "-backhaul500"]
    changes += ["-backhaul600", "-backhaul600-gateway20", "-backhaul600-gateway30"]
    names += ["-free", "-free-existing1", *(f"-cand9{change}" for change in changes)]
    assert all(f"-{word}" in "".join(names) for word in MODIFIERS)
    instances = [
        *map(made, names),
        *(replace(made("-free"), max_loss=most, as_given=True) for most in (80, 90)),
    ]
    assert len(set(map(checksum, instances))) == len(instances)


@pytest.mark.parametrize(
    ("suffixes", "message"),
    [
        ("-free-w", f"as in '{BASE}-w-free'"),
        ("-cap2-cap3", "comes once"),
        ("-serv0.9", "did you mean 'serve'"),
        ("-serve", "number in 0.01..1; got none"),
        ("-serve90", "number in 0.01..1; got 90"),
        ("-cand7.5", "whole number"),
        ("-w2", "takes no number"),
        ("-cand61", "to 60, the points"),
        ("-free-cand9", "not both"),
        ("-existing1", "needs -free or -cand"),
        ("-free-existing3", "must leave a new UAV"),
        ("-free-shadow6", "cannot have -free"),
    ],
)
def test_a_slip_in_a_suffix_is_named(suffixes, message):
    with pytest.raises(otmodel.InputError, match=message):
        otmodel.generate(BASE + suffixes)


@pytest.mark.parametrize("name", ["city-n30-k2-e0.5-s9", f"{BASE}-demand4-shadow6-serve0.9"])
def test_a_name_outside_the_library_works_on_the_command_line(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["solve", name, "--out", "plan.json"]) == 0
    assert [path.name for path in tmp_path.iterdir()] == ["plan.json"]
    power = otmodel.solve(otmodel.generate(name)).power
    assert json.loads(Path("plan.json").read_text())["power"] == pytest.approx(power, rel=1e-4)
    assert main(["check", name, "plan.json"]) == 0
    assert main(["plot", "plan.json", "--out", "rows.csv"]) == 0
    assert main(["compare", name, "--methods", "exact,lemma1"]) == 0
    assert main(["export", name, "--out", "model.lp"]) == 0
    assert "arning" not in capsys.readouterr().err


def test_a_whole_name_is_generated_as_a_file(tmp_path, capsys):
    command = ["generate", BASE + EVERYTHING, "--out", str(tmp_path / "all.toml")]
    assert main(command) == 0
    assert checksum(otmodel.read_instance(tmp_path / "all.toml")) == checksum(made(EVERYTHING))
    assert main([*command, "--seed", "1"]) == 2
    assert "--seed goes with a family" in capsys.readouterr().err
