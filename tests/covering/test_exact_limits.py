"""Limits that a best plan meets exactly."""

import otmodel


def test_a_uav_keeps_the_loss_of_its_lowest_altitude():
    users, fleet = otmodel.Users([[0, 0], [500, 0]]), otmodel.Fleet.free(2, altitude=(10, 150))
    rules = {"max_range": 0, "max_loss": 20, "objective": "served", "as_given": True}
    instance = otmodel.Instance(users, fleet, otmodel.Radio("free-space"), **rules)
    assert otmodel.solve(instance, threads=1).objective.value == 2
