"""Cases that release 1.0 got wrong. No test reads the wall clock."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest

import otmodel
from otmodel.methods import anywhere, conclude, recipes
from otmodel.runtime import clock


def towns(rng, count):
    centres = rng.uniform(0, 5000, (12, 2))
    return centres[rng.integers(12, size=count)] + rng.normal(0, 5000 / 15, (count, 2))


def test_tight_limits_and_little_time_are_not_behind_the_alternation(monkeypatch):
    """The clock counts its own readings. A poor repair once left the default at 0.29 W."""
    rng, readings = np.random.default_rng(1), itertools.count()
    users = otmodel.Users(towns(rng, 2000), rng.lognormal(0, 1, 2000))
    mean = users.total / 50
    fleet = otmodel.Fleet.free(50, bandwidth=5e5 * mean, max_users=1.001 * mean)
    monkeypatch.setattr(clock, "time", SimpleNamespace(perf_counter=lambda: next(readings) / 400))
    result = otmodel.solve(otmodel.Instance(users, fleet), time_limit=3, threads=1)
    assert result.power < 0.17  # what the alternation reached in 3 s


def test_a_stopped_selection_keeps_its_start_and_builds_no_large_table(monkeypatch):
    monkeypatch.setattr(anywhere, "MOST_LATE_PAIRS", 200 * 20 - 1)
    monkeypatch.setattr(recipes, "select", pytest.fail)
    result = otmodel.solve(otmodel.generate("city-n200-k5-e2-s1-cand20"), time_limit=0)
    assert (result.status, result.stopped_by, result.lower_bound) == ("feasible", "time", None)


@pytest.mark.parametrize("grace", [0, 600])
def test_the_comparisons_are_left_out_after_the_grace(grace, monkeypatch):
    monkeypatch.setattr(conclude, "GRACE", grace)
    instance = otmodel.generate("city-n70000-k3-e2-s1")
    result = otmodel.solve(instance, time_limit=0)
    assert (result.lemma1 is None) == (result.voronoi_power is None) == (grace == 0)
    solution = result.solution
    assert result.power == otmodel.evaluate(instance, solution.positions, solution.shares).power
