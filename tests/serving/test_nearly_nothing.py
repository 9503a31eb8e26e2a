"""Plans that leave out next to nobody, or that need no new UAV."""

import pytest

import otmodel
from otmodel import Fleet, Instance, Solution, Users
from otmodel.serving.thrift import thrifty
from tests.poor_starts import job_for

LINE = [[0, 0], [100, 0], [1000, 0]]


def test_a_plan_that_lacks_a_point_of_almost_no_weight_is_no_start_for_serving_all():
    instance = Instance(Users(LINE, [1, 1, 1e-12]), Fleet.fixed(LINE[:2]), objective="served")
    plan = Solution(instance.fleet.sites, [0, 1, -1])
    assert otmodel.evaluate(instance, plan.positions, plan.shares).served < 1
    assert thrifty(job_for(instance), plan, 1 + 1e-9).assignment.tolist() == [0, 1, -1]


@pytest.mark.parametrize(("metres", "fewest"), [(150, 1), (1500, 0)])
def test_milp_asks_what_a_mast_serves_without_any_free_uav(metres, fewest):
    fleet = Fleet.free(2, existing=Fleet.fixed([[0, 0, 30]]))
    instance = Instance(Users(LINE), fleet, max_range=metres, objective="uavs")
    result = otmodel.solve(instance, method="milp", threads=1, time_limit=1.5)
    assert result.objective.value == fewest
