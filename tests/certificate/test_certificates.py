import json
import warnings
from pathlib import Path

import numpy as np
import pytest

import otmodel
from otmodel.check import verify as checker
from tests import costs
from tests.corruptions import overclaimed
from tests.rules import optimum, ruled_instance

CITY = "city-n50-k2-e2-s1"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "proof.npz"


@pytest.mark.parametrize(("choose", "split"), [(False, False), (True, False), (False, True)])
def test_every_rule_is_verified_and_no_false_aim_is_reached(choose, split, path):
    for seed in range(choose + 2 * split, 72, 6):
        instance = ruled_instance(seed, choose=choose, split=split)
        least = optimum(instance)[0]
        if least == np.inf:
            continue
        result = otmodel.solve(instance, threads=1, certificate=path)
        assert (result.status, result.verified) == ("optimal", True), seed
        assert result.lower_bound == otmodel.verify(instance, path) <= least, seed
        if not split:
            assert 0.999 * least <= overclaimed(instance, result, path, 1.3) <= least, seed


@pytest.mark.slow
@pytest.mark.parametrize(("choose", "split"), [(False, False), (True, False), (True, True)])
def test_every_cost_is_verified_and_no_false_aim_is_reached(choose, split, path):
    for seed in range(split, 26, 1 + 2 * split):
        instance = costs.costed_instance(seed, choose=choose, split=split)
        if (least := costs.optimum(instance)) == np.inf:
            continue
        result = otmodel.solve(instance, threads=1, certificate=path)
        assert (costs.fault_in(result, least), result.verified) == (None, True), seed
        assert result.objective.bound == otmodel.verify(instance, path), seed
        # A checker that knows only format 1 would leave the costs out.
        assert checker.read(path)["format"] != 1
        if not split:
            assert 0.999 * least <= overclaimed(instance, result, path, 1.3) <= least, seed


@pytest.mark.parametrize(
    ("fleet", "penalty", "least", "unit"),
    [
        ({"opening_cost": 2}, None, 7, 1),
        ({"opening_cost": 2.25}, None, 7.5, 0),
        ({"opening_cost": 20}, None, 31, 1),
        ({"congestion": (0, 0.125)}, None, 3.625, 0),
        ({"opening_cost": 2}, [0.25, 0.25, 0.25], 0.75, 0),
        ({"opening_cost": 2}, [0, np.inf, 0], 3, 1),
    ],
)
def test_a_bound_is_rounded_up_only_if_every_cost_is_whole(fleet, penalty, least, unit, path):
    xy, table = [[0, 0], [1, 0], [2, 0]], otmodel.LossTable([[1, 1, 9], [9, 9, 1]])
    radio, users = otmodel.Radio(table, "constant", noise=1.0), otmodel.Users(xy, penalty=penalty)
    instance = otmodel.Instance(users, otmodel.Fleet.among(xy[::2], 2, **fleet), radio)
    result = otmodel.solve(instance, threads=1, certificate=path)
    assert checker.Problem(checker.read(path)).unit == unit
    assert least * (1 - 1e-4) <= otmodel.verify(instance, path) <= least
    assert least * (1 - 1e-4) <= overclaimed(instance, result, path, 1.3) <= least


def test_check_compares_a_certificate_with_the_bound_on_the_cost(shell):
    name = f"{CITY}-cand8-ground0.3-congest1-penalty2"
    assert shell(f"solve {name} --certificate p.npz --out plan.json").result["verified"]
    assert shell(f"check {name} plan.json --certificate p.npz").status == 0
    data = checker.read("p.npz")
    assert "opening cost" in "".join(checker.summary(data))
    np.savez("p.npz", **data | {"prices": data["prices"] * [1, 0.9]})
    run = shell(f"check {name} plan.json --certificate p.npz")
    assert (run.status, "is claimed, but only" in run.out) == (1, True)


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("city-n200-k5-e5-s1-w-split", checker.BRANCH_ON_LOAD),
        ("city-n200-k5-e2-s1-pareto1.1", checker.BRANCH_ON_PAIR),
        ("city-n100-k4-e2-s1-cand20-existing2", checker.BRANCH_ON_SITE),
        ("city-n100-k4-e2-s1-cand20-apart400", checker.CLIQUES),
        ("uniform-n200-k20-e2-s5-cand200-constant", checker.BRANCH_ON_GROUP),
    ],
)
def test_branches_and_counting_rows_are_verified(name, kind, path):
    instance = otmodel.generate(name)
    result = otmodel.solve(instance, threads=1, certificate=path)
    assert result.power * (1 - 1e-4) <= otmodel.verify(instance, path) <= result.power
    assert kind in checker.read(path)["steps"][:, 0]


def test_cells_of_four_points_are_verified(path):
    instance = otmodel.generate("stadium-n80-k20-e5-s1-w")
    result = otmodel.solve(instance, threads=1, gap=0.02, certificate=path)
    assert 0.98 * result.power <= otmodel.verify(instance, path) <= result.power


def test_a_p_median_of_integers_is_verified_exactly(path):
    xy = np.random.default_rng(5).uniform(0, 100, (60, 2))
    table = otmodel.LossTable(np.floor(np.hypot(*(xy - xy[:, None]).T)))
    radio = otmodel.Radio(table, "constant", noise=1.0)
    instance = otmodel.Instance(otmodel.Users(xy), otmodel.Fleet.among(xy, 7), radio)
    result = otmodel.solve(instance, threads=1, certificate=path)
    assert result.power - 1e-6 < otmodel.verify(instance, path) <= result.power


def test_with_no_time_the_claim_is_what_the_file_proves(path):
    instance = otmodel.generate("city-n200-k5-e5-s1-w")
    with warnings.catch_warnings(action="ignore"):
        result = otmodel.solve(instance, threads=1, time_limit=0, certificate=path)
    assert (result.status, result.lower_bound) == ("feasible", otmodel.verify(instance, path))


def test_what_gets_no_certificate_is_told(path):
    instance = otmodel.load_instance(CITY)
    with pytest.raises(otmodel.InputError, match="exact or milp"):
        otmodel.solve(instance, method="voronoi", certificate=path)
    with pytest.raises(otmodel.InputError, match=r"end in \.npz"):
        otmodel.solve(instance, certificate=path.with_suffix(".json"))
    with pytest.raises(otmodel.InputError, match="edited model gets no certificate"):
        otmodel.solve_model(instance, None, certificate=path)
    with pytest.warns(otmodel.InputWarning, match="not written: no solution was found"):
        otmodel.solve(otmodel.generate(f"{CITY}-cand9-cap0.2"), time_limit=0, certificate=path)
    assert not path.exists()


def test_check_prints_both_bounds_and_fails_a_higher_claim(shell):
    assert "solver's claim" in shell(f"solve {CITY}").out
    assert "checker has derived" in shell(f"solve {CITY} --certificate p.npz --out plan.json").out
    run = shell(f"check {CITY} plan.json --certificate p.npz")
    assert (run.status, "W is verified" in run.out, "W is claimed" in run.out) == (0, True, True)
    data = checker.read("p.npz")
    np.savez("p.npz", **data | {"prices": data["prices"] * [1, 0.9]})
    run = shell(f"check {CITY} plan.json --certificate p.npz")
    assert (run.status, "is claimed, but only" in run.out) == (1, True)
    Path("p.npz").write_bytes(b"PK")
    assert shell(f"check {CITY} plan.json --certificate p.npz").status == 1
    Path("plan.json").write_text(json.dumps(run.result | {"edited": True}))
    assert (
        "edited model has no certificate"
        in shell(f"check {CITY} plan.json --certificate p.npz").out
    )


def test_without_a_bound_on_free_positions_only_the_cells_are_covered(shell):
    run = shell(f"solve {CITY} --uavs 2 --no-prove --certificate p.npz --out plan.json")
    assert "only the bound on the cells" in run.out
    run = shell(f"check {CITY} plan.json --certificate p.npz")
    assert (run.status, "covers only the UAVs where they are" in run.out) == (0, True)
    assert "covers only the cells" in "".join(checker.findings(checker.read("p.npz")))
    with pytest.raises(otmodel.InputError, match="covers only the cells"):
        otmodel.verify(otmodel.generate(f"{CITY}-free"), "p.npz")


def test_a_report_calls_a_stored_bound_verified_only_with_a_certificate_that_proves_it(shell):
    Path("sites.csv").write_text("id,x,y\nA,0,0\nB,10,0\n")
    Path("losses.csv").write_text("A,B\n1,9\n9,1\n")
    table = "--sites sites.csv --loss-table losses.csv --load-cost constant --noise 1"
    assert shell.solve("x,y\n0,0\n10,0\n", f"{table} --certificate p.npz").result["verified"]
    for flag in ("", "--certificate p.npz"):
        assert shell(f"plot plan.json --out plan.html {flag}").status == 0
        page = Path("plan.html").read_text(encoding="utf-8")
        assert ("checker has verified" in page) == ("checker has derived" in page) == bool(flag)
    assert shell("plot plan.json --out plan.html --certificate sites.csv").refused("no certificate")
