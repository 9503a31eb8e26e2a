"""The limit on pairs holds on every way in, before a table is made."""

import numpy as np
import pytest

import otmodel
from otmodel.bench.plan import Case, plan
from otmodel.library.stream import Stream
from tests.commands import shell  # noqa: F401

TOO_MANY = "more than 200,000,000 pairs"


@pytest.fixture(scope="module")
def instance():
    xy = np.random.default_rng(0).uniform(0, 1000, (20_001, 2))
    fleet = otmodel.Fleet.among(xy[:10_000], 2, altitude=100, bandwidth=1e10)
    return otmodel.Instance(otmodel.Users(xy), fleet)


@pytest.fixture(autouse=True)
def _no_table(monkeypatch):
    monkeypatch.setattr(otmodel.Channel, "path_loss", lambda *_: pytest.fail("a loss is computed"))
    monkeypatch.setattr(Stream, "uniform", lambda *_: pytest.fail("points are drawn"))


@pytest.mark.parametrize(
    "use",
    [
        otmodel.solve,
        otmodel.build,
        otmodel.compare,
        lambda instance: otmodel.solve_model(instance, None),
        lambda instance: otmodel.export(instance, "losses.csv"),
        lambda instance: otmodel.export(instance, "model.lp"),
        lambda instance: otmodel.sweep(instance, [1, 2], on_start=pytest.fail),
        lambda instance: plan([Case("mine", instance)], ["exact"], [0]),
    ],
)
def test_a_table_past_the_limit_is_refused(instance, use, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(otmodel.InputError, match=TOO_MANY):
        use(instance)
    assert list(tmp_path.iterdir()) == []


def test_prices_and_the_last_fleet_of_a_sweep_are_refused():
    users = otmodel.Users(np.random.default_rng(0).uniform(0, 1000, (200_001, 2)))
    fixed = otmodel.Fleet.fixed(users.xy[:1000], bandwidth=1e11)
    with pytest.raises(otmodel.InputError, match=TOO_MANY):
        otmodel.price(otmodel.Instance(users, fixed))
    free = otmodel.Instance(users, otmodel.Fleet.free(2, bandwidth=1e11))
    with pytest.raises(otmodel.InputError, match=TOO_MANY):
        otmodel.sweep(free, [2, 1000], on_start=pytest.fail)


@pytest.mark.parametrize(
    "line",
    [
        "solve city-n5000000-k1000-e2-s1",
        "export city-n1000000-k10-e2-s1-cand10000-shadow8 --out a.csv",
        "generate city-n20000-k10-e2-s1-cand10000-existing1 --out a.toml",
        "generate city --points 5000000 --uavs 41 --free --out a.toml",
        "bench city-n5000000-k1000-e2-s1 --methods exact --out runs",
    ],
)
def test_a_generated_name_is_refused_before_its_points_are_drawn(shell, line):  # noqa: F811
    assert shell(line).refused(TOO_MANY)
