"""Rules between UAVs through flags, files and reports."""

import json
from pathlib import Path

import pytest

ROW = [[0, 0, 100], [300, 0, 100], [600, 0, 100]]


def test_a_plan_on_a_map_goes_through_flags_files_and_reports(shell):
    Path("users.csv").write_text("lon,lat\n10.012,50\n10.0121,50\n")
    rows = [f"{10 + 0.004 * k},50,100" for k in range(1, 5)]
    Path("sites.csv").write_text("\n".join(["lon,lat,altitude", *rows]))
    Path("gateways.csv").write_text("lon,lat,altitude\n10,50,20\n")
    rules = "--backhaul-range 310 --gateways gateways.csv --min-separation 100 --max-range 100"
    outputs = " ".join(f"--out plan.{kind}" for kind in ("json", "geojson", "png", "html"))
    run = shell(f"solve users.csv --candidates sites.csv --uavs 4 {rules} {outputs}")
    for words in (
        "UAVs 0, 1, with no users",
        "the longest hop is 297.",
        "m apart",
        "gateway 0",
        "hop (m)",
    ):
        assert words in run.out
    assert "backhaul" in Path("plan.html").read_text()
    features = json.loads(Path("plan.geojson").read_text())["features"]
    links = [each for each in features if each["properties"]["kind"] == "backhaul"]
    assert [link["properties"]["to"] for link in links] == ["gateway 0", "0", "1"]
    assert links[0]["geometry"]["coordinates"][1] == pytest.approx([10, 50, 20])
    Path("gateways.csv").unlink()
    assert shell("check users.csv plan.json").status == 0
    assert "is cut off" in shell("check users.csv plan.json --backhaul-range 290").out


def test_a_bare_solution_can_say_that_a_relay_flies(shell):
    Path("users.csv").write_text("x,y\n0,0\n600,0\n")
    uavs = [{"x": x, "y": y, "altitude": h} for x, y, h in ROW]
    for flies, status in (({}, 1), ({"flies": True}, 0)):
        Path("own.json").write_text(
            json.dumps({"uavs": [uav | flies for uav in uavs], "assignment": [0, 2]})
        )
        assert shell("check users.csv own.json --uavs 3 --backhaul-range 300").status == status


def test_gateways_need_a_height(shell):
    Path("users.csv").write_text("x,y\n0,0\n600,0\n")
    Path("gateways.csv").write_text("x,y\n0,0\n")
    run = shell("solve users.csv --uavs 2 --backhaul-range 300 --gateways gateways.csv")
    assert run.refused("gateways.csv: the gateways have no height")
