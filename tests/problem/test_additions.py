"""Losses, demands, rules, stations and link budgets, on numbers that can be checked by hand."""

from dataclasses import replace

import numpy as np
import pytest

import otmodel
from otmodel import Fleet, Instance, LossTable, Radio, Users

USERS = Users([[0, 0], [30, 40], [300, 400]], [1, 2, 1])
SITES = [[0, 0, 0], [300, 400, 0]]
FLEET, PLAIN = Fleet.fixed(SITES, bandwidth=1e6), Radio("free-space", "constant", noise=1)
SQUARE = [[-10, -10], [10, -10], [10, 10], [-10, 10]]


def scored(assignment=(0, 0, 1), users=USERS, fleet=FLEET, radio=PLAIN, **rules):
    return otmodel.evaluate(Instance(users, fleet, radio, **rules), SITES, assignment)


def test_the_link_budget_at_2_ghz_and_7_db():
    radio = Radio(frequency=2e9, noise_figure=7)
    assert (radio.noise, radio.load_cost) == (pytest.approx(1.4103e-16, 1e-4), "shannon-density")
    lossier = Radio(frequency=2e9, noise_figure=7, antenna_gain=3, margin=13)
    assert lossier.noise == pytest.approx(10 * radio.noise)
    assert replace(radio, rate=5).noise == radio.noise
    assert Radio(LossTable([[1]]), frequency=2e9).noise == pytest.approx(4.0039e-21, 1e-4)


def test_the_greatest_path_loss_counts_the_carrier():
    """Free space loses 72.45 dB over 50 m at 2 GHz."""
    radio = Radio("free-space", frequency=2e9)
    assert scored(radio=radio, max_loss=72.5).feasible
    assert "72.44" in scored(radio=radio, max_loss=72.4).violations[0]


def test_a_demand_counts_in_the_load_and_per_hertz_in_the_losses():
    users = Users(USERS.xy, USERS.weights, demand=[1, 1.5, 1])
    shannon = scored(users=users, radio=Radio("free-space", noise=1))
    assert (shannon.loads[0], shannon.users[0]) == (4, 3)
    assert shannon.power == pytest.approx((2**4 - 1) * 2 * 2500)
    density = scored(users=users, radio=Radio("free-space", "shannon-density", noise=1))
    assert density.power == pytest.approx(1e6 / 4 * (2**4 - 1) * 3 * 2500)


@pytest.mark.parametrize(("cost", "factor"), [("linear", 3), ([(0, 1), (1, 1), (2, 5)], 9)])
def test_straight_load_costs(cost, factor):
    assert scored(radio=Radio("free-space", cost, noise=1)).power == factor * 5000


def test_a_table_and_a_function():
    table = Radio(LossTable([[1, 2, np.nan], [7, 8, 9]]), "constant", noise=1)
    assert scored(radio=table).power == 14
    assert "point 2 has no link" in scored([0, 0, 0], radio=table).violations[0]
    assert scored(radio=Radio(lambda r, h: r + h + 1, "constant", noise=1)).power == 104


def test_candidates_of_a_table_need_no_coordinates():
    losses = [[9, 9, 9], [1, 1, 8], [5, 5, 5], [8, 8, 1]]
    radio = Radio(LossTable(losses), "constant", noise=1)
    instance = Instance(USERS, Fleet.among(np.zeros((4, 2)), 2), radio)
    result = otmodel.solve(instance)
    sites = otmodel.evaluate(instance, result.solution.positions, result.solution.assignment).sites
    assert (result.power, sorted(sites)) == (4, [1, 3])
    assert instance.at(result.solution.positions).radio.channel.losses.tolist() == losses[1::2]
    as_given = otmodel.evaluate(instance, [[0, 0, 200]] * 2, [1, 1, 0])
    assert (as_given.power, as_given.sites.tolist(), as_given.feasible) == (4, [3, 1], True)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"assignment": [0, 0, -1]}, "point 2 is left out"),
        ({"assignment": [0, -1, 1], "serve": 0.75}, "only 0.5 of the load is served"),
        ({"max_range": 49.9}, "point 1 is 50 m from its UAV 0, beyond the range of 49.9 m"),
        ({"fleet": Fleet.fixed(SITES, max_power=4999)}, "UAV 0 needs 5000 W, over its cap"),
        ({"fleet": Fleet.free(2, altitude=0, no_fly=SQUARE)}, "UAV 0 is in a no-fly area"),
        ({"fleet": Fleet.free(2, altitude=0, fly_within=SQUARE)}, "UAV 1 is outside the area"),
        (
            {"fleet": Fleet.free(1, altitude=0, existing=Fleet.fixed([[0, 0, 9]]))},
            "station 0 is not at",
        ),
    ],
)
def test_each_broken_rule_is_named(changes, words):
    assert words in scored(**changes).violations[0]


def test_a_rule_may_be_met_exactly():
    assert scored([0, 0, -1], fleet=Fleet.fixed(SITES, max_power=5000), serve=0.75).feasible
    assert scored(max_range=50).feasible
    corner = [[0, 0], [-9, 0], [0, -9]]
    assert scored(fleet=Fleet.free(2, altitude=0, no_fly=corner)).feasible
    mast = Fleet.fixed(SITES[:1])
    assert scored(fleet=Fleet.free(1, altitude=0, existing=mast, no_fly=SQUARE)).feasible


REFUSALS = {
    "for 1 sites and 3 points": lambda: Instance(USERS, FLEET, Radio(LossTable([[1, 2, 3]]))),
    "needs --sites": lambda: Instance(USERS, Fleet.free(1), Radio(LossTable([[1, 2, 3]]))),
    "site 0, point 1": lambda: LossTable([[1, -80]]),
    "gives -50": lambda: scored(radio=Radio(lambda r, h: -r)),
    "must take arrays": lambda: scored(radio=Radio(lambda r, h: 1 if r > 9 else 2)),
    "breakpoint 2: the cost must not fall": lambda: Radio(load_cost=[(0, 0), (1, 2), (2, 3)]),
    "must start at 0": lambda: Radio(load_cost=[(1, 0), (2, 2)]),
    "point 1: its demand": lambda: Users(USERS.xy, demand=[1, 0, 1]),
    "such as 0.95": lambda: scored(serve=95),
    "Hz; got 2400": lambda: Radio(frequency=2400),
    "needs --frequency": lambda: Radio(noise_figure=7),
    "not both": lambda: Radio(frequency=2e9, noise=1e-11),
    r"site 0 \(Pier\) is in a no-fly": lambda: Fleet.fixed(
        SITES, no_fly=SQUARE, names=["Pier", ""]
    ),
    "no candidate is left": lambda: Fleet.among(SITES[:1], 1, no_fly=SQUARE),
    "Self-intersection": lambda: Fleet.free(1, no_fly=[[0, 0], [1, 1], [1, 0], [0, 1]]),
}


@pytest.mark.parametrize("words", REFUSALS)
def test_bad_input_is_refused(words):
    with pytest.raises(otmodel.InputError, match=words):
        REFUSALS[words]()
