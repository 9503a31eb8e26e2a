"""The presets, the noise and the limit on the path loss mean what their sources do."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import otmodel
from otmodel import Channel, Radio
from tests.doubts import doubted

SITES = "solve users.csv --sites sites.csv --out plan.json"
# Al-Hourani, Kandeepan and Lardner (2014), in degrees.
BEST_ELEVATION = {"suburban": 20.34, "urban": 42.44, "dense-urban": 54.62, "high-rise": 75.52}


@pytest.mark.parametrize("name", BEST_ELEVATION)
def test_a_preset_has_its_published_best_elevation(name):
    """At that angle a given path loss reaches farthest over the ground."""
    degrees = np.arange(1, 89, 0.005)
    losses = Channel.named(name).path_loss(1.0, np.tan(np.radians(degrees)))
    assert degrees[losses.argmin()] == pytest.approx(BEST_ELEVATION[name], abs=0.01)


@pytest.mark.parametrize(
    ("line", "averaging"),
    [
        (f"{SITES} --channel urban", "db"),
        (f"{SITES} --channel urban --averaging linear", "linear"),
        (SITES, "linear"),
        ("solve city-n50-k2-e2-s1 --channel urban --out plan.json", "db"),
    ],
)
def test_each_preset_has_the_averaging_of_its_source(shell, line, averaging):
    assert shell(line).result["instance"]["radio"]["averaging"] == averaging


def test_a_limit_on_the_loss_needs_the_carrier(shell):
    assert shell(f"{SITES} --max-loss 110").refused("110 dB", "--frequency")
    assert shell(f"{SITES} --max-loss 110 --frequency 1.8e9").result["status"] == "infeasible"
    shell(f"{SITES} --max-loss 125 --frequency 1.8e9 --out rows.csv")
    assert 110 < pd.read_csv("rows.csv")["path_loss_db"].max() <= 125
    users, fleet = otmodel.Users([[0, 0]]), otmodel.Fleet.free(1)
    doubted("--frequency", otmodel.Instance, users, fleet, max_loss=110)


@pytest.mark.parametrize(
    ("flags", "unit"), [("", "dB without the carrier"), ("--frequency 2e9", "dB")]
)
def test_decibels_without_the_carrier_say_so(shell, flags, unit):
    run = shell(f"{SITES} {flags} --out a.html --out a.csv --out a.geojson")
    assert f"worst link ({unit})" in run.out
    assert f"worst link ({unit})" in Path("a.html").read_text()
    assert {*pd.read_csv("a.csv").get("loss_db_unit", ["dB"])} == {unit}
    assert (
        json.loads(Path("a.geojson").read_text())["features"][0]["properties"]["loss_db_unit"]
        == unit
    )


def test_a_bare_thermal_noise_is_refused(shell):
    assert shell(f"{SITES} --noise 1e-14").refused("thermal", "--frequency")
    radio = doubted("thermal", Radio, noise=1e-14)
    assert replace(radio, rate=2e6).doubts == radio.doubts
    assert not Radio(load_cost="constant", noise=1e-14).doubts


def test_a_link_budget_does_not_change_a_load_cost_that_was_asked_for():
    assert Radio(frequency=2e9).load_cost == "shannon-density"
    with pytest.raises(otmodel.InputError, match="shannon-density"):
        Radio(load_cost="shannon", frequency=2e9)
