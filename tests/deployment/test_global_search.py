import numpy as np
import pytest

import otmodel
from otmodel.heuristics.positions.location_allocation import Deployment, LocationAllocation
from otmodel.heuristics.positions.recombination import recombined
from otmodel.heuristics.positions.surrogate import surrogate
from otmodel.library.families import city, unequal
from otmodel.location.starts import equal_subareas
from otmodel.problem.channel import CHANNELS
from otmodel.runtime.clock import Clock
from tests.scenario import paper_instance


@pytest.mark.parametrize("channel", CHANNELS.values(), ids=CHANNELS)
def test_the_compiled_alternation_knows_its_true_power(channel):
    town = city(100, 3, 2, weighted=True, free=True)
    instance = otmodel.Instance(town.users, town.fleet, otmodel.Radio(channel, noise=1))
    layout = LocationAllocation(instance).local_optimum(equal_subareas(instance), Clock(600))
    true = otmodel.evaluate(instance, layout.positions, layout.uav).power
    assert layout.objective == pytest.approx(true, rel=1e-4)


def test_a_stand_in_keeps_the_users_and_their_centre():
    instance = city(5000, 3, 2, weighted=True, free=True)
    users = surrogate(instance, 400, np.random.default_rng(0)).instance.users
    assert 400 <= len(users) <= 600
    assert users.total == pytest.approx(instance.users.total)
    assert users.weights @ users.xy == pytest.approx(instance.users.weights @ instance.users.xy)


def test_recombination_takes_the_good_half_of_each_layout():
    def layout(mark, uav, costs):
        uavs = np.full((4, 3), mark), np.ones(4, dtype=bool)
        return Deployment(*uavs, np.array(uav), np.array(costs), np.zeros(4), sum(costs))

    good_left = layout(1.0, [0, 0, 1, 2, 2, 3], [1.0, 1, 1, 2, 2, 2])
    good_right = layout(2.0, [0, 1, 1, 2, 3, 3], [3.0, 3, 3, 1, 1, 1])
    instance = otmodel.Instance(otmodel.Users(np.zeros((6, 2))), otmodel.Fleet.free(4))
    mixed = recombined(instance, [good_left, good_right], Clock(60))
    assert mixed.positions[mixed.uav, 0].tolist() == [1, 1, 1, 2, 2, 2]


# The best of 52 starts of an independent alternation. At 0.02 the UAVs are stacked.
@pytest.mark.slow
@pytest.mark.parametrize(("rho", "best_known"), [(0.01, 568492.3013), (0.02, 174646.8283)])
def test_the_papers_scenario_reaches_the_best_known_power(rho, best_known):
    result = otmodel.solve(paper_instance(rho, otmodel.Fleet.free(2)), time_limit=300)
    assert result.power / 200 <= best_known * (1 + 1e-5)
    assert result.association_gap <= 1e-4


def test_the_search_repeats_on_any_number_of_threads():
    instance = unequal(40, 3, 2, free=True)
    one, two = (otmodel.solve(instance, seed=5, threads=threads) for threads in (1, 2))
    assert one.stopped_by == two.stopped_by == "converged"
    assert one.solution.positions.tolist() == two.solution.positions.tolist()


# Optima from Aloise, Hansen and Liberti (2012), to their six digits.
@pytest.mark.parametrize(
    ("file", "clusters", "optimum"),
    [("mssc/ruspini.txt", 8, 6149.64), ("tsplib/gr202.tsp", 20, 1523.51)],
)
def test_published_k_means_optima_are_found(shared, file, clusters, optimum):
    users = otmodel.read_users(shared / "data" / file)
    radio = otmodel.Radio("free-space", "constant", noise=1)
    result = otmodel.solve(otmodel.Instance(users, otmodel.Fleet.free(clusters, altitude=0), radio))
    assert result.power == pytest.approx(optimum, rel=1e-5)


def test_with_no_time_the_surrogate_is_a_sample_with_all_the_users():
    instance = otmodel.generate("city-n2000-k3-e2-s1-w-free")
    users = surrogate(instance, 400, np.random.default_rng(0), Clock(0)).instance.users
    assert users.total == pytest.approx(instance.users.total)
    assert 300 < len(np.unique(users.xy, axis=0)) <= 400
