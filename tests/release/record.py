"""Write the interface and the files of the installed release into a new folder.

    python -m tests.release.record tests/release/VERSION

Run it once for each release, and never on a folder that exists. Recorded paths lose their folder.
"""

import json
import os
import re
import sys
from pathlib import Path

import pyomo.environ as pyo

import otmodel
from otmodel.cli import main
from tests.release import interface

INPUTS = {
    "users.csv": "x,y,users\n0,0,30\n90,10,20\n210,40,25\n260,-30,10\n400,0,5\n520,30,8\n",
    "sites.csv": "x,y\n0,0\n500,0\n",
    "candidates.csv": "x,y\n0,0\n200,0\n500,0\n",
    "towns.csv": "lon,lat,people\n2.35,48.85,30\n2.352,48.851,50\n2.356,48.85,20\n2.359,48.852,9\n",
}
SOLVES = {
    "whole": "users.csv --sites sites.csv",
    "split": "users.csv --sites sites.csv --split --max-users 52",
    "free": "users.csv --uavs 2",
    "proved": "users.csv --uavs 2 --prove --gap 0.01",
    "candidates": "users.csv --uavs 2 --candidates candidates.csv",
    "geographic": "towns.csv --weight people --users 200 --uavs 2 --altitude 150",
    "milp": "users.csv --sites sites.csv --method milp",
    "voronoi": "users.csv --sites sites.csv --method voronoi",
    "infeasible": "users.csv --sites sites.csv --max-users 10",
}
BENCH = "bench city-n50-k2-e2-s1 whole.toml --methods exact,voronoi --workers 1 --out bench"


def record():
    Path("interface.json").write_text(json.dumps(interface.describe(), indent=1) + "\n")
    for name, text in INPUTS.items():
        Path(name).write_text(text)
    for name, line in SOLVES.items():
        main(f"solve {line} --threads 1 --out {name}.json".split())
    users = otmodel.read_users("users.csv")
    whole = otmodel.Instance(users, otmodel.read_fleet("sites.csv", users))
    otmodel.write_instance(whole, "whole.toml")
    towns = otmodel.read_users("towns.csv", weight="people")
    fleet = otmodel.Fleet.free(2, bandwidth=[5e7, 2e7], max_users=80, common_altitude=True)
    otmodel.write_instance(
        otmodel.Instance(towns, fleet, otmodel.Radio("urban"), True), "towns.toml"
    )
    among = otmodel.read_fleet("candidates.csv", users, choose=2)
    otmodel.write_instance(otmodel.Instance(users, among), "candidates.toml")
    model = otmodel.build(whole)
    model.far = pyo.Constraint(expr=model.x[1, 0] == 1)
    otmodel.save(otmodel.solve_model(whole, model, threads=1), "edited.json")
    main(BENCH.split())
    for path in list(Path().rglob("*.*")):
        if path.parent.name == "bench":
            path.unlink()
        elif path.suffix == ".json":
            path.write_text(re.sub(re.escape(f"{Path.cwd()}/"), "", path.read_text()))


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir()
    os.chdir(sys.argv[1])
    record()
