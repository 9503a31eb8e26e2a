"""Every objective at sites and among candidates, with random rules."""

from dataclasses import replace

import numpy as np
import pytest

import otmodel
from otmodel.methods import most_at_sites
from otmodel.problem.cells import Cells
from otmodel.problem.shares import Shares
from tests.aimed_models import OBJECTIVES, aimed_instance, fault, whole_plans
from tests.poor_starts import SEARCH_OFF, job_for


@pytest.mark.slow
@pytest.mark.parametrize("choose", [False, True])
@pytest.mark.parametrize("name", OBJECTIVES)
def test_whole_points_are_proved_at_the_enumerated_optimum(name, choose):
    for seed in range(8):
        instance = aimed_instance(seed, name, choose=choose)
        result = otmodel.solve(instance, threads=1, gap=1e-3, time_limit=20)
        assert fault(instance, result, whole_plans(instance)) is None, seed


@pytest.mark.parametrize("name", OBJECTIVES)
def test_split_points_do_no_worse_than_whole_ones(name):
    for seed in range(3):
        instance = aimed_instance(seed, name, choose=seed == 1, split=True)
        result = otmodel.solve(instance, threads=1, gap=0.02)
        assert fault(instance, result, whole_plans(instance)) is None, seed


def test_only_the_owed_points_count_where_no_share_must_be_served():
    instance = aimed_instance(31, "max-power", choose=True)
    assert instance.serve == 0
    assert fault(instance, otmodel.solve(instance, gap=1e-2), whole_plans(instance)) is None


@pytest.mark.parametrize("name", ["served", "utility"])
def test_the_bound_holds_from_a_start_that_serves_nobody(name, monkeypatch):
    def nobody(posed, job):
        rest = posed.problem.uav_count - 1
        return Cells.of(posed.problem, Shares.whole([rest] * posed.problem.point_count))

    monkeypatch.setattr(most_at_sites, "searched_cells", nobody)
    for seed in range(0, 40, 2):
        instance = replace(aimed_instance(seed, name, additions={"cap", "demand"}), serve=0)
        job = replace(job_for(instance), positions=instance.fleet.sites)
        bound = most_at_sites.most_at_positions(job, SEARCH_OFF).bound
        best = whole_plans(instance).best(instance)
        assert best * (1 - 1e-12) <= bound <= best * (1 + 2e-4) + 1e-3 * (best == 0), seed


def test_caps_that_differ_by_decades_are_all_counted():
    instance = aimed_instance(2, "served", additions={"cap"})
    caps = instance.fleet.max_power * np.r_[1e9, np.ones(instance.fleet.count - 1) / 10]
    fleet = replace(instance.fleet, max_power=caps, max_users=0 * caps + instance.users.total / 2)
    instance = replace(instance, fleet=fleet)
    assert fault(instance, otmodel.solve(instance), whole_plans(instance)) is None
