import json

import pandas as pd
import pytest

import otmodel
from otmodel.cli import main
from otmodel.report.studies import sweep_text

LINE = otmodel.Users([[0, 0], [2, 0], [10, 0], [30, 0]])
KMEANS = otmodel.Radio("free-space", "constant", noise=1)


def test_powers_are_the_kmeans_optima_of_four_points():
    instance = otmodel.Instance(LINE, otmodel.Fleet.free(1, altitude=0), KMEANS)
    study = otmodel.sweep(instance, [3, 1, 2, 5])
    assert study.table["uavs"].tolist() == [1, 2, 3, 5]
    assert study.table["power"].tolist() == pytest.approx([563, 56, 2, 0], abs=1e-6)
    assert (study.fewest_uavs(60), study.fewest_uavs(50), study.fewest_uavs(-1)) == (2, 3, None)
    assert len(study.results[3].solution.positions) == 3


def test_candidates_give_the_p_median_optima():
    instance = otmodel.Instance(LINE, otmodel.Fleet.among(LINE.xy, 1, altitude=0), KMEANS)
    assert otmodel.sweep(instance, range(1, 4)).table["power"].tolist() == pytest.approx(
        [564, 68, 4]
    )
    with pytest.raises(otmodel.InputError, match="candidates"):
        otmodel.sweep(instance, [1, 5], on_start=pytest.fail)


def test_fleets_that_are_too_small_get_a_row_and_no_power():
    fleet = otmodel.Fleet.free(4, bandwidth=1e6 / 15, max_users=1)
    table = otmodel.sweep(otmodel.Instance(LINE, fleet), [1, 3, 4]).table
    assert table["status"][:2].tolist() == ["overloaded", "infeasible"]
    assert table["power"].notna().tolist() == [False, False, True]


@pytest.mark.parametrize(
    "fleet", [otmodel.Fleet.fixed([[0, 0]]), otmodel.Fleet.free(2, bandwidth=[1e6, 2e6])]
)
def test_a_fleet_that_cannot_be_resized_is_refused(fleet):
    with pytest.raises(otmodel.InputError, match="a sweep"):
        otmodel.sweep(otmodel.Instance(LINE, fleet), [1, 2])


def test_the_command_names_the_smallest_fleet_within_a_budget(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame(LINE.xy, columns=["x", "y"]).to_csv("line.csv", index=False)
    radio = ["--channel", "free-space", "--load-cost", "constant", "--noise", "1"]
    command = ["sweep", "line.csv", *radio, "--altitude", "0", "--power-budget", "60"]
    assert main([*command, "--uavs", "1:3", "--out", "k.csv", "--out", "k.png"]) == 0
    assert "within 60: 2 sites" in capsys.readouterr().out
    assert pd.read_csv("k.csv")["power"].tolist() == pytest.approx([563, 56, 2])
    assert (tmp_path / "k.png").read_bytes().startswith(b"\x89PNG")
    assert main([*command, "--uavs", "1"]) == 1
    assert main([*command, "--uavs", "3:1"]) == 2
    assert main([*command, "--uavs", "1:2", "--out", "line.csv"]) == 2


def test_a_start_serves_the_smallest_fleet():
    corners = otmodel.Users([[0, 0], [10, 0], [0, 2], [10, 2]])
    instance = otmodel.Instance(corners, otmodel.Fleet.free(2, altitude=0), KMEANS)
    study = otmodel.sweep(instance, [2, 4], method="alternate", start=[[5, 0, 0], [5, 2, 0]])
    assert study.table["power"].tolist() == pytest.approx([100, 0], abs=1e-6)


# With the candidates of LINE, the worst UAV needs at least 564, 68 and 4 W in fleets of 1 to 3.
@pytest.mark.parametrize(("cap", "fewest", "worst"), [(100, 2, 68), (50, 3, 4)])
def test_the_fewest_uavs_under_a_cap_are_proved(cap, fewest, worst):
    fleet = otmodel.Fleet.among(LINE.xy, 1, altitude=0, max_power=cap)
    study = otmodel.sweep(otmodel.Instance(LINE, fleet, KMEANS), range(1, 4))
    assert (study.fewest_uavs(), study.most_ruled_out()) == (fewest, fewest - 1)
    assert study.table["worst_power"][fewest - 1] == pytest.approx(worst)
    assert "Proved: it is impossible with" in sweep_text(study, None)
    assert "Not " not in sweep_text(study, None)


def test_only_a_bound_rules_out_a_fleet():
    instance = otmodel.Instance(LINE, otmodel.Fleet.among(LINE.xy, 1, altitude=0), KMEANS)
    proved = otmodel.sweep(instance, range(1, 4))
    assert [proved.most_ruled_out(budget) for budget in (None, 68, 67)] == [None, 1, 2]
    assert "2 sites or fewer: they cost at least 68 in all" in sweep_text(proved, 67)
    guessed = otmodel.sweep(instance, range(1, 4), method="voronoi")
    assert guessed.most_ruled_out(67) is None
    assert "Not proved: no such plan was found with 2 sites" in sweep_text(guessed, 67)
    assert "Not tried: 2 sites" in sweep_text(otmodel.sweep(instance, [1, 3]), 67)


@pytest.mark.parametrize("kind", ["free", "among", "table"])
def test_warm_starts_keep_a_mast_an_area_and_a_share(kind):
    """A start that broke a rule would warn, and so fail. The point at 30 is left out."""
    mast = otmodel.Fleet.fixed([[0, 0, 0]])
    rules = {"altitude": 0, "existing": mast, "no_fly": [[9, -5], [12, -5], [12, 5], [9, 5]]}
    fleet, radio = otmodel.Fleet.free(1, **rules), KMEANS
    if kind != "free":
        fleet = otmodel.Fleet.among([[10, 0], [9, 0], [2, 0], [-50, 0]], 1, **rules)
    if kind == "table":
        table = otmodel.LossTable((fleet.sites[:, :1] - LINE.xy[:, 0]) ** 2)
        radio = otmodel.Radio(table, "constant", noise=1)
    users = otmodel.Users(LINE.xy, [3, 3, 3, 1])
    study = otmodel.sweep(otmodel.Instance(users, fleet, radio, serve=0.9), [1, 2, 3], time_limit=1)
    assert study.table["power"].tolist() == pytest.approx([15, 3, 3], rel=1e-4)
    assert study.table["served"].tolist() == pytest.approx([0.9] * 3)
    assert study.table["worst_power"].tolist() == pytest.approx([3] * 3, rel=1e-4)
    assert study.results[2].instance.fleet.count == 3


def test_a_start_is_dropped_when_its_fleet_has_no_solution():
    instance = otmodel.Instance(LINE, otmodel.Fleet.free(1, altitude=0, max_users=2), KMEANS)
    assert otmodel.sweep(instance, [1, 2], start=[[0, 0, 0]], method="lemma1").fewest_uavs() == 2


@pytest.mark.parametrize("kind", ["free", "among", "table"])
def test_no_new_uav_leaves_the_existing_stations_alone(kind):
    mast = otmodel.Fleet.fixed([[0, 0, 0]], names=["mast"])
    fleet, radio = otmodel.Fleet.free(1, altitude=0, existing=mast), KMEANS
    if kind != "free":
        fleet = otmodel.Fleet.among([[10, 0], [30, 0]], 1, altitude=0, existing=mast)
    if kind == "table":
        table = otmodel.LossTable((fleet.sites[:, :1] - LINE.xy[:, 0]) ** 2)
        radio = otmodel.Radio(table, "constant", noise=1)
    study = otmodel.sweep(otmodel.Instance(LINE, fleet, radio), [0, 1], prove=False)
    assert study.table["power"].tolist() == pytest.approx([1004, 104])
    assert (study.fewest_uavs(), study.fewest_uavs(1000), study.most_ruled_out(1000)) == (0, 1, 0)
    assert sweep_text(study, None).split("\n")[0].endswith("rules: the existing stations alone.")
    assert "impossible with the existing stations alone:" in sweep_text(study, 1000)


def test_no_uav_at_all_is_refused():
    with pytest.raises(otmodel.InputError, match="0 needs existing stations"):
        otmodel.sweep(otmodel.Instance(LINE, otmodel.Fleet.free(1)), [0, 1])


@pytest.mark.parametrize("suffixes", ["free-nofly50-existing2", "cand5-existing2-shadow6-serve0.8"])
def test_the_plan_of_the_stations_alone_is_written_and_checked(suffixes, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name, outputs = f"city-n20-k3-e2-s9-{suffixes}", "--out a.json --out a.html --out a.svg"
    assert main(f"sweep {name} --uavs 0 {outputs}".split()) == 0
    assert main(["check", name, "a.json"]) == 0
    assert len(json.loads((tmp_path / "a.json").read_text())["uavs"]) == 2
