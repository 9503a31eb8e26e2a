"""The cost terms as values: what is taken, what is refused, and what a solution then costs."""

from dataclasses import replace

import numpy as np
import pytest

import otmodel
from otmodel import Fleet, InputError, Instance, Radio, Solution, Users
from otmodel.check.evaluation import score

XY = [[0, 0], [30, 0], [70, 0]]
SITES = np.array([[0, 0, 0], [100, 0, 0]])
# The power is the sum of the squared distances.
PLAIN = Radio("free-space", "constant", noise=1)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Fleet.free(2, opening_cost=-1), "UAV 0: its opening_cost"),
        (lambda: Fleet.free(2, opening_cost=[1, np.inf]), "UAV 1: its opening_cost"),
        (lambda: Fleet.among(XY, 2, opening_cost=[1, 2]), "one for each of 3 candidates"),
        (lambda: Fleet.free(2, congestion=1), "a pair"),
        (lambda: Fleet.free(2, congestion=(1, -1)), "its congestion"),
        (lambda: Fleet.free(3, congestion=[(0, 1), (2, 3), (3, 9)]), "0 at no load"),
        (lambda: Fleet.free(3, congestion=[(0, 0), (1, 5), (2, 6)]), "neither must its slope"),
        (lambda: Fleet.free(2, congestion=[(0, 0), (10, 5)]), "could be breakpoints or a pair"),
        (lambda: Users(XY, penalty=[1, 2]), "as many penalties"),
        (lambda: Users(XY, penalty=[1, np.nan, 2]), "point 1: its penalty"),
        (lambda: Instance(Users(XY), Fleet.free(1), serve=0), "serve must be"),
        (lambda: Solution(SITES, [0, 0, 1], flies=[True]), "as many entries"),
    ],
)
def test_bad_costs_are_refused_with_their_cause(make, cause):
    with pytest.raises(InputError, match=cause):
        make()


def test_the_share_to_serve_follows_the_penalties_unless_it_is_given():
    plain, optional = Instance(Users(XY), Fleet.free(1)), Users(XY, penalty=1)
    assert replace(plain, users=optional).serve == 0
    assert replace(replace(plain, users=optional), users=plain.users).serve == 1
    assert Instance(optional, plain.fleet, serve=0.5).serve == 0.5
    assert not Instance(optional, plain.fleet, serve=1).has_costs


def test_each_term_is_counted_by_its_definition():
    users = Users(XY, [1, 2, 4], demand=[1, 3, 1], penalty=[np.inf, 5, 7])
    fleet = Fleet.fixed(SITES, opening_cost=[10, 20], congestion=([2, 0], 3))
    instance = Instance(users, fleet, PLAIN)
    scored = otmodel.evaluate(instance, SITES, [0, 0, -1])
    assert (scored.power, scored.opening_cost) == (pytest.approx(2 * 30**2), 10)
    assert (scored.congestion, scored.penalty) == (2 * 7 + 3 * 7**2, 4 * 7)
    assert scored.objective == pytest.approx(1800 + 10 + 161 + 28)
    assert score(instance, Solution(SITES, [0, 0, -1], flies=[1, 1])).opening_cost == 30
    assert "does not fly" in score(instance, Solution(SITES, [0, 0, 1], flies=[1, 0])).violations[0]
    assert "penalty is infinite" in otmodel.evaluate(instance, SITES, [-1, 0, 0]).violations[0]


def test_an_existing_station_pays_even_if_it_is_idle():
    mast = Fleet.fixed(SITES[:1], opening_cost=7)
    instance = Instance(Users(XY), Fleet.among(SITES[1:], opening_cost=2, existing=mast), PLAIN)
    assert otmodel.evaluate(instance, SITES, [1, 1, 1]).opening_cost == 9


def test_a_uav_has_the_equipment_of_its_candidate():
    instance = Instance(Users(XY), Fleet.among(SITES, 1, max_users=[2, 3], opening_cost=[1, 5]))
    assert "over its limit of 2" in otmodel.evaluate(instance, SITES[:1], [0, 0, 0]).violations[0]
    scored = otmodel.evaluate(instance, SITES[1:], [0, 0, 0])
    assert (scored.feasible, scored.opening_cost) == (True, 5)
    assert instance.at(SITES[1:]).fleet.max_users.tolist() == [3]


def test_a_point_that_must_be_served_and_cannot_be_is_named():
    users = Users(XY, penalty=[1, 1, np.inf])
    result = otmodel.solve(Instance(users, Fleet.fixed(SITES[:1]), max_range=10))
    assert result.status == "infeasible"
    assert "point 2" in result.reason
    assert "its penalty is infinite" in result.reason
