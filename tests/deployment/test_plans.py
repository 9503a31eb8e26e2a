"""The search finds a plan where there is one, and one near the best, under rules that bind."""

from dataclasses import replace

import numpy as np
import pytest

import otmodel
from otmodel.association.feasibility import NoCells
from otmodel.check.evaluation import score
from otmodel.deployment.global_search import deploy
from otmodel.deployment.most_served import balanced, polished
from otmodel.problem.options import Options
from otmodel.runtime.clock import Clock
from otmodel.runtime.job import Job
from otmodel.runtime.progress import ProgressLog
from otmodel.runtime.workers import Workers
from tests import tiny_plans
from tests.free_rules import best_on_grid, free_instance, narrow_beam

SQUARES = otmodel.Radio("free-space", "constant", noise=1)


def job_for(instance, seconds=600, threads=1, **start):
    log = ProgressLog(sign=instance.criterion.sign)
    return Job(instance, Options(), Clock(seconds), Workers(threads), log, **start)


def value_of(instance, **start):
    evaluation = score(instance, deploy(job_for(instance, **start)))
    assert evaluation.violations == ()
    return evaluation.objective


def searched(instance):
    return otmodel.solve(instance, prove=False, threads=1)


def test_three_points_of_unequal_weight_get_a_plan_within_a_range():
    users = otmodel.Users([[700, 900], [100, 700], [400, 900]], [200, 50, 50])
    assert searched(otmodel.Instance(users, otmodel.Fleet.free(2), max_range=170)).power < 0.030272


def test_a_share_that_discs_only_just_cover_gets_a_plan():
    users = otmodel.Users(np.random.default_rng(3).uniform(0, 1000, (500, 2)))
    fleet = otmodel.Fleet.free(10, altitude=100)
    instance = otmodel.Instance(users, fleet, SQUARES, serve=397 / 500, max_range=150)
    job = job_for(instance)
    plan = deploy(job, on_first=lambda _: job.clock.interrupt())
    assert score(instance, plan).feasible


@pytest.mark.parametrize("max_range", [672.5, None])
def test_a_cell_finds_its_high_altitude(max_range):
    xy = [[262, 187], [162, 151], [895, 1], [916, 763], [987, 716]]
    users = otmodel.Users(xy, [4, 4, 2, 2, 1], demand=[2, 1, 3, 2, 1])
    mast = otmodel.Fleet.fixed([[756, 388, 125]], bandwidth=30.4e6, max_users=18.9)
    fleet = otmodel.Fleet.free(1, bandwidth=30.73e6, max_users=18.9, existing=mast)
    radio = otmodel.Radio(otmodel.Channel(69, 1.58, 0, 39, 3.6))
    assert searched(otmodel.Instance(users, fleet, radio, max_range=max_range)).power < 114.24


def test_the_right_user_is_left_out():
    users = otmodel.Users([[600, 600], [300, 600], [0, 0], [600, 600], [900, 0]])
    cost = [(0, 0), (1.7358, 0), (2.8039, 0.05913), (3.908, 0.9521)]
    radio = otmodel.Radio(otmodel.Channel(32, 1.29, 0, 19, 5.7), cost)
    fleet = otmodel.Fleet.free(2, altitude=(30, 120))
    instance = otmodel.Instance(users, fleet, radio, serve=0.77, max_loss=169.32, as_given=True)
    assert searched(instance).power < 98


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_tiny_instances_get_the_least_power_the_most_served_and_the_best_balance(seed):
    instance = tiny_plans.tiny_instance(seed)
    assert value_of(instance) <= 1.01 * tiny_plans.least_power(instance)
    worst = tiny_plans.least_worst_power(instance)
    tight = tiny_plans.with_caps(instance, worst / 2 or 1.0)
    assert score(tight, balanced(job_for(tight))).powers.max() <= 1.01 * worst
    served = replace(tight, objective="served", serve=0)
    assert value_of(served) >= 0.99 * tiny_plans.most_served(served)


def test_a_search_that_finds_no_plan_claims_no_proof():
    triangle = otmodel.Users([[0, 0], [200, 0], [100, 173.2]])
    instance = otmodel.Instance(triangle, otmodel.Fleet.free(1, altitude=0), SQUARES, max_range=110)
    with pytest.raises(NoCells, match="no positions were found") as failure:
        deploy(job_for(instance))
    assert not failure.value.proved


def crowds(**equipment):
    """Crowds of 30, 20 and 10 users, far apart. Each user needs 100² from right above."""
    xy = np.repeat([[0, 0], [5000, 0], [0, 5000]], [30, 20, 10], axis=0)
    fleet = otmodel.Fleet.free(2, altitude=(100, 300), **equipment)
    return otmodel.Instance(otmodel.Users(xy), fleet, SQUARES, objective="served")


@pytest.mark.parametrize(
    ("equipment", "split", "most"),
    [
        ({"max_power": 25.5e4}, False, 45),
        ({"max_power": 25.5e4}, True, 45.5),
        ({"max_power": 25.5e4, "common_altitude": True}, False, 45),
        ({"max_power": 25.5e4, "max_users": 12}, False, 24),
        ({"max_power": 14.5e4}, False, 28),
    ],
)
def test_the_most_served_of_three_crowds(equipment, split, most):
    assert value_of(replace(crowds(**equipment), split=split)) == pytest.approx(most, rel=1e-3)


def test_a_point_that_must_be_served_draws_a_uav_from_a_larger_crowd():
    instance = crowds(max_power=25.5e4)
    users = instance.users.but(penalty=np.r_[np.ones(59), np.inf])
    assert value_of(replace(instance, users=users)) == 35


def test_the_search_stops_at_its_target_and_keeps_a_start_that_reaches_it():
    instance = crowds(max_power=25.5e4)
    start = otmodel.Solution([[0, 5000, 100], [0, 5000, 100]], [-1] * 50 + [0] * 10)
    given = {"positions": start.positions, "cells": start}
    assert deploy(job_for(instance, target=10, **given)) is start
    assert value_of(instance, target=40, **given) == 45
    assert value_of(instance, target=60, **given) >= 10
    assert score(instance, polished(job_for(instance, positions=start.positions))).objective == 10


def test_a_utility_under_a_cap_takes_the_best_links():
    utility = otmodel.Utility(lambda loss: 1e4 / loss)
    instance = replace(crowds(max_power=25.5e4), objective=utility)
    assert value_of(instance) == pytest.approx(45, rel=1e-3)


def test_an_antenna_climbs_until_its_cone_holds_a_ring():
    angles = np.linspace(0, 2 * np.pi, 12, endpoint=False)
    users = otmodel.Users(210 * np.column_stack([np.cos(angles), np.sin(angles)]))
    fleet = otmodel.Fleet.free(1, altitude=(50, 400), max_power=1)
    instance = otmodel.Instance(users, fleet, otmodel.Radio(narrow_beam), objective="served")
    assert value_of(instance) == 12


@pytest.mark.parametrize(("seed", "kind"), [(26, "free"), (28, "common"), (29, "sites")])
def test_the_most_served_keeps_any_rules_and_serves_all_that_a_grid_does(seed, kind):
    rules = ["existing", "no-fly", "demand", "budget", "range", "function"]
    instance = free_instance(seed, rules, kind)
    share = value_of(replace(instance, objective="served", serve=0)) / instance.users.loads.sum()
    if share < 1 - 1e-9:
        assert best_on_grid(replace(instance, serve=share + 1e-6))[0] == np.inf


def test_merged_points_lead_to_a_full_disc_of_an_even_crowd():
    axis = np.arange(60.0) * 10
    users = otmodel.Users(np.stack(np.meshgrid(axis, axis), axis=2).reshape(-1, 2))
    squares = np.sort(((users.xy - 300) ** 2).sum(axis=1)) + 100**2
    fleet = otmodel.Fleet.free(1, altitude=100, max_power=squares[:500].sum() + 1)
    assert value_of(otmodel.Instance(users, fleet, SQUARES, objective="served")) == 500


def test_the_plan_does_not_depend_on_the_threads():
    instance = otmodel.generate("city-n50-k3-e2-s1-w-free-cap0.5-served")
    target = 0.999 * value_of(instance)
    one, two = (deploy(job_for(instance, threads=count, target=target)) for count in (1, 2))
    assert (one.positions == two.positions).all()
