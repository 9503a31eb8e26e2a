from dataclasses import replace

import pytest

import otmodel
from otmodel.library import best_known, catalogue


@pytest.mark.parametrize("name", catalogue.names())
def test_an_instance_is_the_published_one(name):
    instance, entry = catalogue.load(name), catalogue.entries()[name]
    assert instance.name == name
    assert (len(instance.users), instance.fleet.count) == (entry.points, entry.uavs)
    assert catalogue.checksum(instance) == entry.checksum


def test_a_changed_instance_is_refused(monkeypatch):
    name = catalogue.names("smoke")[0]
    changed = replace(catalogue.load(name), radio=otmodel.Radio(noise=1.001e-11))
    monkeypatch.setattr(catalogue, "from_name", lambda _: changed)
    with pytest.raises(otmodel.InputError, match="checksum"):
        catalogue.load(name)


def test_the_sets_cover_the_library_and_it_stays_small():
    assert {name for set_name in catalogue.SETS for name in catalogue.names(set_name)} == set(
        catalogue.names()
    )
    assert len(catalogue.names()) >= 100
    assert sum(path.stat().st_size for path in catalogue.FOLDER.rglob("*")) < 10e6


def test_every_formulation_for_whole_points_applies_to_the_peers():
    peers = [catalogue.load(name) for name in catalogue.names("peers")]
    assert len(peers) == 24
    for instance in peers:
        assert instance.fleet.is_placed
        assert not instance.split
        assert len(instance.users) <= 2000
        assert (instance.users.weights % 1 == 0).all()


def test_the_hard_instances_are_open_and_each_has_a_solution_and_a_bound():
    table = best_known.read_table()
    hard = [table[name] for name in catalogue.names("hard")]
    assert all(best.bound is not None for best in hard)
    assert sum(not best.proved for best in hard) >= 20


def test_a_slip_in_a_name_gets_a_hint():
    with pytest.raises(otmodel.InputError, match="did you mean 'paper'"):
        catalogue.load("papre")
    with pytest.raises(otmodel.InputError, match="did you mean 'peers'"):
        catalogue.names("peer")
