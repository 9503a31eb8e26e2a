import pandas as pd
import pytest

import otmodel
from otmodel.cli import main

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
    assert "within 60 W: 2 UAVs" in capsys.readouterr().out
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
