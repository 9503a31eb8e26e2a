"""The checker of free positions, against the definitions at many places in its boxes."""

import ast
import itertools
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import otmodel
from otmodel.check import verify, verify_free
from otmodel.check.certificate import instance_arrays
from tests import free_rules
from tests.corruptions import free_instance, trials
from tests.evaluator import load_cost

CITY = "city-n50-k2-e2-s1-free"
CHANNELS = [
    otmodel.Channel(),
    otmodel.Channel(0, 0, 0, 0, 1),
    otmodel.Channel(60, 5, -100, 100, 1),
    otmodel.Channel(27.23, 0.08, 2.3, 34, 3.7, "db"),
]


def deployment_of(instance):
    return verify_free.Deployment(verify.Question(instance_arrays(instance)).problem)


@pytest.fixture(scope="module")
def proof(tmp_path_factory):
    path = tmp_path_factory.mktemp("free") / "proof.npz"
    return otmodel.solve(otmodel.load_instance(CITY), threads=1, certificate=path), path


@pytest.mark.parametrize("channel", CHANNELS)
def test_each_plane_lies_below_the_loss_and_near_it_on_a_small_box(channel):
    rng = np.random.default_rng(0)
    xy = np.r_[[[0, 0]], rng.normal(size=(60, 2)) * 10.0 ** rng.uniform(-2, 3, (60, 1))]
    instance = otmodel.Instance(otmodel.Users(xy), otmodel.Fleet.free(1), otmodel.Radio(channel))
    sizes = 10.0 ** rng.uniform(-3, 3, (2, 400, 3)) * (rng.random((2, 400, 3)) > 0.15)
    centre, half = sizes[0] + sizes[1] * [0, 0, 1], sizes[1]
    terms, least, nearest = deployment_of(instance).planes(centre, half, np.arange(len(xy)))
    for shift in [*itertools.product((-1, 0, 1), repeat=3), *rng.uniform(-1, 1, (20, 3))]:
        places = centre + half * shift
        r = np.linalg.norm(places[:, None, :2] - xy, axis=2)
        true = channel.path_loss(r, places[:, 2:])
        assert (np.tensordot([1, *shift], terms, 1) <= true).all()
        assert (least <= true).all()
        assert (nearest <= r * (1 + 1e-12)).all()
    at_centre = deployment_of(instance).planes(centre, 0 * half, np.arange(len(xy)))[1]
    r = np.linalg.norm(centre[:, None, :2] - xy, axis=2)
    assert (
        at_centre >= (0.9 if channel.d > 1 else 0.9999) * channel.path_loss(r, centre[:, 2:])
    ).all()


def least_value(instance, prices, box, room, rng):
    """The least f of the last UAV's whole cells in a box, at some places, from the definitions."""
    users, fleet, (low, high) = instance.users, instance.fleet, np.reshape(box.ends, (2, 4))
    x = np.array(list(itertools.product((0, 1), repeat=len(users))))
    x = x[x[:, list(box.taken)].all(axis=1) & ~x[:, list(box.left)].any(axis=1)]
    x = x[(low[3] <= x @ users.loads) & (x @ users.loads <= min(high[3], fleet.max_users[-1]))]
    shares = np.r_[list(itertools.product((0, 1), repeat=3)), rng.random((20, 3))]
    places = low[:3] + shares * (high - low)[:3]
    places = places[((room[0] <= places) & (places <= room[1])).all(axis=1)]
    losses = instance.links(places[fleet.airspace.allows(places[:, :2])])
    table = np.array(
        [losses.allowed_losses(np.array([k]), np.arange(5)) for k in range(len(losses.positions))]
    )
    sums = np.where(x[:, None], table.reshape(-1, 5) * instance.loss_weights, 0).sum(axis=2)
    loads = x @ users.loads
    scales = [load_cost(instance.radio, fleet.bandwidth[-1], load) for load in loads]
    powers = instance.radio.noise * np.nan_to_num(sums, posinf=0) * np.reshape(scales, (-1, 1))
    others = [free_rules.other_costs(instance, np.where(cell, fleet.count - 1, -2)) for cell in x]
    values = powers + np.reshape(others, (-1, 1)) - (x @ (users.loads * prices))[:, None]
    return values[(sums < np.inf) & (powers <= fleet.max_power[-1])].min(initial=np.inf)


def test_any_prices_and_multipliers_bound_the_cells_of_a_box():
    near = 0
    for seed in range(24):
        rng = np.random.default_rng(seed)
        has = free_rules.drawn_additions(seed) - {"function", "existing", "serve", "cap"}
        instance = free_rules.free_instance(seed, has)
        size = (
            otmodel.evaluate(instance, [[300, 300, 300]] * instance.fleet.count, [0] * 5).power / 4
        )
        fleet = replace(
            instance.fleet,
            max_power=instance.fleet.bandwidth * 0 + [np.inf, size][seed % 2],
            congestion=instance.fleet.congestion + np.array([size, size, 0]) / 50,
        )
        instance = replace(instance, fleet=fleet)
        deployment, total = deployment_of(instance), instance.users.loads.sum()
        for _ in range(12):
            prices, width = size / total * rng.lognormal(0, 1, 5), 10 ** rng.uniform(-3, 0)
            low = rng.uniform([100, 100, 100, 0], [500, 500, 400, 0])
            high = low + np.array([500 * width, 500 * width, 300 * width, total])
            if rng.random() < 0.7:
                low[3] = high[3] = rng.integers(2, size=5) @ instance.users.loads
                low[3], high[3] = low[3] * (1 - width), high[3] * (1 + width)
            decided = [tuple(rng.choice(5, int(rng.random() < 0.3)).tolist()) for _ in range(2)]
            multipliers = itertools.product(prices.mean() * np.linspace(-2, 2, 21), (-1, 0, 0.5, 9))
            block = [verify_free.Box((*low, *high), *pair, *decided) for pair in multipliers]
            bound = deployment.bounds(deployment.root, fleet.count - 1, prices, block).max()
            true = least_value(instance, prices, block[0], deployment.room[0, :, :3], rng)
            assert bound <= true, seed
            near += true < bound + 0.05 * size
    assert near > 20


def test_a_box_is_dropped_only_if_all_of_it_is_forbidden():
    rng = np.random.default_rng(1)
    for areas in (["no-fly"], ["fly-within"], ["no-fly", "fly-within"]):
        instance = free_rules.free_instance(0, areas)
        centre = np.round(rng.uniform(-300, 1200, (600, 3)) / 50) * 50
        half = rng.choice([0, 1, 50, 200], (600, 3))
        is_dropped = deployment_of(instance).is_forbidden(centre, half)
        assert 30 < is_dropped.sum() < 570
        for shift in itertools.product(np.linspace(-1, 1, 5), repeat=2):
            places = (centre + half * [*shift, 0])[is_dropped, :2]
            assert not instance.fleet.airspace.allows(places).any()


@pytest.mark.slow
def test_no_corruption_gives_a_bound_past_a_known_solution(tmp_path):
    path, seeds = tmp_path / "proof.npz", (0, 2, 6, 10, 14, 18, 20, 22, 24, 26)
    found = [r for seed in seeds for _, r in trials(seed, 22, path, 1.5, free_instance)]
    bounds = [reach for reach in found if reach is not None]
    assert max(bounds) <= 1
    assert len(found) > 150
    assert 30 < sum(reach > 0.9 for reach in bounds) < len(bounds) < len(found)


def test_prices_that_underflow_prove_nothing():
    users, fleet = otmodel.Users([[0, 0]], [0.6]), otmodel.Fleet.free(1, altitude=0)
    deployment = deployment_of(otmodel.Instance(users, fleet))
    assert deployment.total(deployment.root, np.array([5e-324]), np.zeros(1)) == 0


def test_a_missing_box_or_leaf_proves_nothing(proof, tmp_path):
    (result, path), other = proof, tmp_path / "other.npz"
    data, steps = verify.read(path), verify.read(path)["free_steps"].copy()
    steps[0, 2] //= 2
    np.savez(other, **data | {"free_steps": steps})
    assert otmodel.verify(result.instance, other) == 0
    branch = [verify_free.BRANCH_ON_COUNT, -1, 1, *[-1e150] * 4, *[1e150] * 4]
    branched = {"free_steps": np.vstack([branch, data["free_steps"]])}
    np.savez(other, **data | branched | {"free_prices": np.append(data["free_prices"], 0)})
    assert otmodel.verify(result.instance, other) == 0


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"free_steps": [[2, 0, 300, *[0] * 8]]}, "not common"),
        ({"free_steps": [[1, 2, 0, *[0] * 8]]}, "unknown station"),
        ({"free_prices": [0.0] * 49}, "miscount"),
        ({"boxes": [[4, 50, 0]]}, "unknown point"),
        ({"boxes": [[0, 1, 0]] * 2000, "free_steps": [[0, 0, 2000, *[0] * 8]]}, "too often"),
        ({"boxes": [[5, 0, 0]] * 2, "free_steps": [[0, 0, 2, *[0] * 8]]}, "beyond its last"),
        ({"question": [np.nan, 1, 0]}, "question is invalid"),
        ({"question": [np.inf, 5e-324, 0]}, "question is invalid"),
        ({"free_steps": [[0] * 11] * 70_000}, "too many boxes"),
    ],
)
def test_a_proof_that_makes_no_sense_is_refused(proof, tmp_path, changes, words):
    (result, path), other = proof, tmp_path / "other.npz"
    np.savez(other, **verify.read(path) | {k: np.array(v, float) for k, v in changes.items()})
    with pytest.raises(otmodel.InputError, match=words):
        otmodel.verify(result.instance, other)


def test_copies_of_both_files_run_with_numpy_alone(proof, tmp_path):
    result, path = proof
    for module in (verify, verify_free):
        source = Path(module.__file__).read_text(encoding="utf-8")
        (tmp_path / Path(module.__file__).name).write_text(source, encoding="utf-8")
    nodes = [node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.ImportFrom)]
    assert [n.names[0].name for n in nodes if n.module.startswith("otmodel")] == ["verify"]
    for part in Path(np.__file__).parents[1].glob("numpy*"):
        (tmp_path / part.name).symlink_to(part)
    free, held = (
        subprocess.check_output(
            [sys.executable, "-S", "-E", "-X", "utf8", name, path], cwd=tmp_path, text=True
        )
        for name in ("verify_free.py", "verify.py")
    )
    assert "anywhere on the ground, at any h of 100 to 2000" in free
    assert f"verified lower bound: {result.lower_bound!r} W" in free
    assert "covers only the cells" in held
    assert "run verify_free.py" in held
