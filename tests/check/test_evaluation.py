import pytest

from otmodel import Fleet, InputError, Instance, Radio, Users, evaluate

USERS = Users([[0, 0], [4, 0]], [1, 2])
SITES = [[0, 0, 3], [4, 0, 1]]
RADIO = Radio("free-space", rate=1, noise=10)


def test_the_power_is_the_one_worked_out_by_hand():
    instance = Instance(USERS, Fleet.fixed(SITES, bandwidth=1), RADIO, split=True)
    scored = evaluate(instance, SITES, [[1, 0.5], [0, 0.5]])
    assert scored.powers == pytest.approx([10 * 3 * (9 + 25), 10 * 1 * 1])
    assert scored.feasible


@pytest.mark.parametrize(
    ("fleet", "positions", "assignment", "fault"),
    [
        (Fleet.fixed(SITES), SITES, [[1, 0.5], [0, 0.5]], "point 1 is split"),
        (Fleet.fixed(SITES), SITES, [[1, 1], [0, 1]], "sum to 2"),
        (Fleet.fixed(SITES), SITES, [[2, 1], [-1, 0]], "negative"),
        (Fleet.fixed(SITES, max_users=2), SITES, [0, 0], "over its limit"),
        (Fleet.fixed(SITES), SITES[::-1], [0, 1], "not at its site"),
        (Fleet.free(2, altitude=(2, 5)), SITES, [0, 1], "outside 2..5"),
        (Fleet.free(2, altitude=(1, 5), common_altitude=True), SITES, [0, 1], "common altitude"),
        (Fleet.among(SITES, 2), [SITES[0]] * 2, [0, 1], "candidate of its own"),
    ],
)
def test_each_broken_rule_is_named(fleet, positions, assignment, fault):
    assert fault in evaluate(Instance(USERS, fleet), positions, assignment).violations[0]


def test_a_solution_of_another_size_is_refused():
    with pytest.raises(InputError, match="assigns 3 points"):
        evaluate(Instance(USERS, Fleet.fixed(SITES)), SITES, [0, 0, 1])


def test_an_existing_station_is_not_called_a_uav():
    mast = Fleet.fixed([[0, 0, 30]], max_users=1)
    instance = Instance(Users([[0, 0], [500, 0]]), Fleet.free(1, existing=mast), max_range=100)
    assert evaluate(instance, [[0, 0, 30], [0, 0, 100]], [0, 0]).violations == (
        "point 1 is 500 m from its station 0, beyond the range of 100 m",
        "station 0 has 2 users, over its limit of 1",
    )
