import numpy as np
import pytest

import otmodel
from otmodel.library.catalogue import checksum
from otmodel.library.families import FAMILIES, city, from_name, lattice, unequal, uniform
from otmodel.library.stream import Stream, splitmix64


def test_the_stream_is_splitmix64():
    state, expected = 2**64 - 5, []
    for step in range(1, 6):
        z = (state + step * 0x9E3779B97F4A7C15) % 2**64
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
        expected.append(((z ^ z >> 31) >> 11) / 2**53)
    assert splitmix64(state, 5).tolist() == expected


def test_normal_draws_have_the_standard_moments():
    draws = Stream("test").normal_pairs("moments", 100_000)
    assert draws.mean(axis=0) == pytest.approx([0, 0], abs=0.02)
    assert np.cov(draws.T) == pytest.approx(np.eye(2), abs=0.02)


@pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES)
@pytest.mark.parametrize(("points", "uavs"), [(1, 1), (2, 5), (97, 7)])
def test_a_family_gives_what_was_asked_and_its_name_gives_it_again(family, points, uavs):
    instance = family(points, uavs, 0.5, weighted=True, split=True, seed=3)
    assert (len(instance.users), instance.fleet.count) == (points, uavs)
    load = instance.radio.rate * instance.users.total / instance.fleet.bandwidth.sum()
    assert load == pytest.approx(0.5, rel=1e-4)
    assert checksum(from_name(instance.name)) == checksum(instance)
    assert checksum(family(points, uavs, 0.5, weighted=True, split=True)) != checksum(instance)


def test_a_city_has_lognormal_weights_and_sites_at_kmeans_centres():
    instance = city(5000, 4, 2, weighted=True)
    xy, weights, sites = instance.users.xy, instance.users.weights, instance.fleet.sites
    assert ((xy >= 0) & (xy <= 1000)).all()
    assert np.log(weights).std() == pytest.approx(0.7, abs=0.03)
    nearest = np.linalg.norm(xy - sites[:, None, :2], axis=2).argmin(axis=0)
    for uav, site in enumerate(sites):
        centre = np.average(xy[nearest == uav], axis=0, weights=weights[nearest == uav])
        assert site == pytest.approx([*centre, 200], abs=0.01)


def test_uniform_points_fill_the_square_evenly_and_never_change():
    counts = np.histogram2d(*uniform(16_000, 4, 2).users.xy.T, 4, [(0, 1000)] * 2)[0]
    assert counts.sum() == 16_000
    assert counts == pytest.approx(np.full((4, 4), 1000), rel=0.12)
    assert checksum(from_name("uniform-n200-k5-e2-s1-w")) == "990c010ed0c20912"


def test_more_points_fill_in_the_same_map():
    assert (city(300, 5, 2).users.xy[:100] == city(100, 5, 5, free=True).users.xy).all()


def test_a_lattice_has_exact_ties():
    instance = lattice(49, 4, 2)
    losses = np.sort(instance.path_loss(instance.fleet.sites), axis=0)
    assert (losses[0] == losses[1]).any()


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("points", [7, 50, 1000])
def test_tight_limits_still_hold_whole_points(points, weighted):
    instance = unequal(points, 6, 2, weighted=weighted)
    room = np.array(instance.fleet.max_users)
    for weight in instance.users.weights:
        room[room.argmax()] -= weight
    assert room.min() >= 0
    assert len(set(instance.fleet.bandwidth)) == 3


@pytest.mark.parametrize(
    "bad", [{"points": 0}, {"points": 10**9}, {"uavs": 2.5}, {"load": np.nan}, {"seed": -1}]
)
def test_bad_arguments_are_refused(bad):
    with pytest.raises(otmodel.InputError, match="must be"):
        city(**{"points": 10, "uavs": 2, "load": 2} | bad)
