import ast
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

import otmodel
from otmodel.check import verify as checker
from otmodel.check.certificate import instance_arrays
from tests import costs
from tests.corruptions import trials
from tests.rules import ruled_instance, site_sets, true_powers, whole_tables

CITY = "city-n50-k2-e2-s1"


@pytest.fixture
def proof(tmp_path):
    path = tmp_path / "proof.npz"
    return otmodel.solve(otmodel.load_instance(CITY), threads=1, certificate=path), path


@pytest.mark.slow
def test_no_corruption_gives_a_bound_above_the_optimum(tmp_path):
    ratios = [r for seed in range(41, 71) for _, r in trials(seed, 18, tmp_path / "proof.npz")]
    bounds = [ratio for ratio in ratios if ratio is not None]
    assert max(bounds) <= 1
    assert len(ratios) > 300
    assert 0 < sum(ratio > 0.999 for ratio in bounds) < len(bounds) < len(ratios)


def test_no_corruption_gives_a_bound_above_the_optimum_with_costs(tmp_path):
    path, drawn = tmp_path / "proof.npz", costs.costed_instance
    ratios = [r for seed in range(29, 50) for _, r in trials(seed, 18, path, drawn=drawn)]
    bounds = [ratio for ratio in ratios if ratio is not None]
    assert max(bounds) <= 1
    assert 50 < sum(ratio > 0.999 for ratio in bounds) < len(bounds) < len(ratios)


def test_any_prices_and_multipliers_keep_the_best_solutions_with_costs():
    narrowed = 0
    for seed in range(150):
        rng, caps = np.random.default_rng(seed), ["cap"] if seed % 2 else None
        instance = costs.costed_instance(seed, additions=caps, choose=seed % 3 > 0)
        x = costs.whole_tables(instance)
        values = costs.true_costs(instance, x)[0]
        if not 0 < (least := values.min()) < np.inf:
            continue
        problem, best = checker.Problem(instance_arrays(instance)), x[values.argmin()]
        root, sites = checker.propagated(problem, problem.root), len(problem.loss)
        owners = np.where(best.any(axis=0), best.argmax(axis=0), len(best))
        flies = np.bincount(owners, problem.loads, sites) > 0
        for _ in range(8):
            price, size = least / problem.total * rng.uniform(0, 3), 30 * sites
            ends, nu = problem.total * rng.random(size), rng.choice([0, 0, 0.3, 3])
            columns = np.arange(size) % sites, ends, nu, rng.choice([-1, 1]) * 9 * least, 0, 0
            intervals = np.column_stack(np.broadcast_arrays(*columns))
            root.prices[:] = price * rng.lognormal(0, 0.2, len(owners))
            node, _ = checker.priced(problem, root, intervals, least * (1 + 1e-9))
            assert node.bound <= least, seed
            if not problem.fewest:
                assert holds(problem, node, np.flatnonzero(flies | root.required), owners), seed
                narrowed += (node.usable & ~node.required).sum() < (~root.required).sum()
    assert narrowed > 50


def test_a_site_that_may_stay_grounded_rules_out_no_pair():
    """The second site gains 0.1 at this price, and would lose 1 by flying without the point."""
    radio = otmodel.Radio(otmodel.LossTable([[1], [0.5]]), "constant", noise=1.0)
    fleet = otmodel.Fleet.among([[0, 0], [1, 0]], 2, opening_cost=[0, 1])
    problem = checker.Problem(
        instance_arrays(otmodel.Instance(otmodel.Users([[0, 0]]), fleet, radio))
    )
    root = checker.propagated(problem, problem.root)._replace(prices=np.array([1.6]))
    node, _ = checker.priced(problem, root, np.zeros((0, 6)), 1.01)
    assert node.bound == pytest.approx(0.9)
    assert holds(problem, node, [0], np.array([0]))


def solutions(instance):
    """Each valid whole solution's power, its chosen sites, and the site of each point."""
    x, rest = whole_tables(instance), len(instance.fleet.sites)
    for sites in site_sets(instance):
        powers = true_powers(instance, sites, x).sum(axis=1)
        owners = np.where(x.any(axis=1), np.array(sites)[x.argmax(axis=1)], rest)
        chosen = [*sites, rest] if instance.serve < 1 else list(sites)
        yield from ((p, chosen, o) for p, o in zip(powers, owners, strict=True) if p < np.inf)


def holds(problem, node, chosen, owners):
    points, loads = np.flatnonzero(problem.loads), np.bincount(owners, problem.loads, len(node.low))
    return (
        node.bound < np.inf
        and node.usable[chosen].all()
        and node.required[chosen].sum() == node.required.sum()
        and node.allowed[owners[points], points].all()
        and ((node.low <= loads) & (loads <= node.high))[chosen].all()
    )


def test_a_pricing_step_keeps_every_solution_below_its_ceiling(tmp_path):
    narrowed = 0
    for seed in range(48, 84):
        instance, rng = ruled_instance(seed, choose=seed % 3 == 0), np.random.default_rng(seed)
        known = sorted(solutions(instance), key=lambda solution: solution[0])[:6]
        if not known or known[0][0] == 0:
            continue
        otmodel.solve(instance, threads=1, certificate=tmp_path / "proof.npz")
        data, problem = (
            checker.read(tmp_path / "proof.npz"),
            checker.Problem(instance_arrays(instance)),
        )
        counts, root = data["steps"][0, 3:].astype(int), checker.propagated(problem, problem.root)
        (points, prices), intervals = data["prices"][: counts[0]].T, data["intervals"][: counts[1]]
        for noise in (0, 0.02, 0.2):
            root.prices[points.astype(int)] = prices * rng.normal(1, noise, len(prices))
            ceiling = known[rng.integers(len(known))][0] * (1 + 1e-9)
            node, _ = checker.priced(problem, root, intervals, ceiling)
            assert node.bound <= known[0][0]
            assert all(holds(problem, node, *rest) for power, *rest in known if power < ceiling)
            narrowed += node.allowed.sum() < root.allowed.sum()
    assert narrowed > 20


@pytest.mark.parametrize("load", [-1e100, -1.0, 0.0, 1.5, 1e100])
def test_the_children_of_any_branch_on_a_load_hold_every_solution(load):
    instance = ruled_instance(3, [], choose=True)
    problem = checker.Problem(instance_arrays(instance))
    root = checker.propagated(problem, problem.root)
    children = checker.branched(problem, root, checker.BRANCH_ON_LOAD, 0, load)
    for _, chosen, owners in solutions(instance):
        places = sum(holds(problem, child, chosen, owners) for child in children)
        assert places >= 1 if 0 in chosen else places == 2


def test_a_copy_runs_with_numpy_alone(proof, tmp_path):
    result, path = proof
    source = Path(checker.__file__).read_text(encoding="utf-8")
    nodes = list(ast.walk(ast.parse(source)))
    imports = [name.name for n in nodes if isinstance(n, ast.Import) for name in n.names]
    imports += [n.module for n in nodes if isinstance(n, ast.ImportFrom)]
    assert {name.split(".")[0] for name in imports} - sys.stdlib_module_names == {"numpy"}
    (tmp_path / "verify.py").write_text(source, encoding="utf-8")
    for part in Path(np.__file__).parents[1].glob("numpy*"):
        (tmp_path / part.name).symlink_to(part)
    command = [sys.executable, "-S", "-E", "-X", "utf8", "verify.py", path.name]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "50 whole points" in run.stdout
    assert f"verified lower bound: {result.lower_bound!r} W" in run.stdout


def test_a_missing_leaf_counts_with_its_parent(proof):
    result, path = proof
    data = checker.read(path)
    branch = [checker.BRANCH_ON_PAIR, 0, 0, 0, 0]
    np.savez(path, **data | {"steps": np.vstack([branch, data["steps"]])})
    assert otmodel.verify(result.instance, path) == 0


@pytest.mark.parametrize(
    ("name", "array", "words"),
    [
        ("prices", np.array([{}], dtype=object), "not of float64"),
        ("steps", np.zeros(3), "no certificate"),
        ("format", np.array(4.0), "format 1 to 3"),
        ("penalties", np.zeros(49), "wrong shape"),
        ("losses", np.broadcast_to(0.0, (200_000, 50)), "too large"),
    ],
)
def test_a_file_of_another_kind_is_refused(proof, name, array, words):
    result, path = proof
    np.savez_compressed(path, **checker.read(path) | {name: array})
    with pytest.raises(otmodel.InputError, match=words):
        otmodel.verify(result.instance, path)
    assert checker.main([str(path)]) == 1


@pytest.mark.parametrize(
    "changes",
    [
        {"costs": [[-1, 0, 0, 0]] * 2},
        {"costs": [[0, 0, np.inf, 0]] * 2},
        {"costs": [[0, 0, 0, 1]] * 2},
        {"costs": [[0, 0, 0, 1]] * 2, "congestion": [[0, 0], [1, 2], [2, 1]]},
        {"penalties": [np.nan] * 50},
    ],
)
def test_a_copy_with_impossible_costs_is_refused(proof, changes):
    arrays = {name: np.array(values, dtype=float) for name, values in changes.items()}
    np.savez(proof[1], **checker.read(proof[1]) | arrays)
    assert checker.main([str(proof[1])]) == 1


def test_a_header_cannot_ask_for_more_memory_than_the_file_has(proof):
    result, path = proof
    with zipfile.ZipFile(path, "w") as archive, archive.open("points.npy", "w") as member:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**12, 4)}
        np.lib.format.write_array_header_1_0(member, header)
    with pytest.raises(otmodel.InputError, match="cannot reshape"):
        otmodel.verify(result.instance, path)


def test_an_instance_of_another_shape_is_refused(proof):
    with pytest.raises(otmodel.InputError, match="for 50 points, and the instance has 60"):
        otmodel.verify(otmodel.generate("city-n60-k2-e2-s1"), proof[1])
