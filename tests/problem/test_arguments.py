import numpy as np
import pytest

import otmodel
from otmodel import Fleet, Gaussian, Instance, Radio, Uniform, Users, users_from_density

USERS, FLEET = Users([[0, 0], [9, 9]]), Fleet.fixed([[0, 0]])
INSTANCE, AREA = Instance(USERS, FLEET), (0, 0, 9, 9)
SOLUTION = otmodel.Solution(FLEET.sites, [0, 0])

SLIPS = {
    "users must be of type Users, not ndarray": lambda: Instance(USERS.xy, FLEET),
    "fleet must be of type Fleet, not int": lambda: Instance(USERS, 3),
    "radio must be of type Radio, not str": lambda: Instance(USERS, FLEET, "urban"),
    "split must be True or False": lambda: Instance(USERS, FLEET, split="no"),
    "common_altitude must be True": lambda: Fleet.free(2, common_altitude=300),
    "frame must be of type Frame": lambda: Users(USERS.xy, None, "EPSG:4326"),
    "a function of .r, h., not list": lambda: Radio([9.6, 0.16, 1, 20]),
    "rate must be a number": lambda: Radio(rate="1e6"),
    "exponent must be a number": lambda: otmodel.Channel(exponent="2"),
    "unknown load cost '3'": lambda: Radio(load_cost=3),
    "centre must be two numbers": lambda: Gaussian((1, 2, 3), 5),
    "grid must be two numbers": lambda: users_from_density(Uniform(), AREA, 5, grid=10),
    "whole numbers": lambda: users_from_density(Uniform(), AREA, 5, equal_weight_points=2.5),
    "area must be": lambda: users_from_density(Uniform(), 9, 5, grid=(2, 2)),
    "must be a function": lambda: users_from_density(np.ones((2, 2)), AREA, 5, grid=(2, 2)),
    "time limit must be a number": lambda: otmodel.solve(INSTANCE, time_limit=None),
    "prove must be True or False": lambda: otmodel.solve(INSTANCE, prove="false"),
    "must be of type Result, not Solution": lambda: otmodel.save(SOLUTION, "unwritten.json"),
    "must be of type Result, not Instance": lambda: otmodel.plot_map(INSTANCE),
    "must be of type Users, not Instance": lambda: otmodel.read_fleet("unread.csv", INSTANCE),
    "must be of type Instance, not Users": lambda: otmodel.read_solution("unread.json", USERS),
}


@pytest.mark.parametrize("words", SLIPS)
def test_an_argument_of_the_wrong_type_is_named(words):
    with pytest.raises(otmodel.InputError, match=words):
        SLIPS[words]()


def test_numpy_scalars_pass_for_numbers_and_flags():
    radio = Radio(rate=np.float32(2), noise=np.array(3))
    assert (radio.rate, radio.noise) == (2, 3)
    assert Instance(USERS, FLEET, radio, split=np.True_).split


def test_numpy_scalars_reach_the_solver():
    options = {"gap": np.float32(0.5), "seed": np.uint8(3)}
    instance = Instance(USERS, Fleet.fixed([[0, 0], [9, 9]]))
    result = otmodel.solve(instance, formulation="transport", threads=np.int8(1), **options)
    assert result.solution.assignment.tolist() == [0, 1]
