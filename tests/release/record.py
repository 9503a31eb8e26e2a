"""Write the files and the documented programs of the installed release into a new folder.

    python tests/release/record.py CHECKOUT tests/release/VERSION

Run it once for each release, and never on a folder that exists. CHECKOUT has that release's docs.
"""

import json
import os
import re
import sys
from pathlib import Path

import pyomo.environ as pyo

import otmodel
from otmodel.cli import main

ZONE = [[2.351, 48.8495], [2.354, 48.8495], [2.354, 48.852], [2.351, 48.852], [2.351, 48.8495]]
INPUTS = {
    "users.csv": "x,y,users\n0,0,30\n90,10,20\n210,40,25\n260,-30,10\n400,0,5\n520,30,8\n",
    "sites.csv": "x,y\n0,0\n500,0\n",
    "candidates.csv": "x,y\n0,0\n200,0\n500,0\n",
    "towns.csv": "lon,lat,people\n2.35,48.85,30\n2.352,48.851,50\n2.356,48.85,20\n2.359,48.852,9\n",
    "homes.csv": "id,x,y,users,need\nu1,0,0,3,1\nu2,90,10,4,2\nu10,400,0,5,1\nu11,520,30,6,3\n",
    "masts.csv": "name,x,y,height,status\nWest,0,0,30,up\nEast,500,0,30,down\n",
    "mast.csv": "name,lon,lat,max_power\nTower,2.35,48.85,20\n",
    "sorted.csv": "id,East (dB),West (dB)\nu1,99,80\nu10,90,101\nu11,78,0\nu2,103,82\n",
    "specks.csv": "x,y\n13.4,52.52\n13.41,52.53\n13.38,52.51\n",
    "zone.geojson": json.dumps({"type": "Polygon", "coordinates": [ZONE]}),
    "gbk.csv": "x,y,名称\n0,0,东站\n90,10,西站\n500,0,南站\n".encode("gbk"),
    "graph.txt": "4 4 2\n1 2 3\n2 3 4\n3 4 5\n4 1 20\n",
    "typed.toml": (
        'format = 2\nmax_loss = 62\n[users]\nfile = "towns.csv"\n'
        '[fleet]\ncount = 1\nexisting = "mast.csv"\nno_fly = "zone.geojson"\n'
        '[radio]\nchannel = "urban"\nnoise = 1e-14\n'
    ),
    "tabled.toml": (
        'format = 2\n[users]\nfile = "homes.csv"\n[fleet]\nsites = "masts.csv"\n'
        '[radio]\nloss_table = "sorted.csv"\n'
    ),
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
    "rules": "homes.csv --demand need --sites sites.csv --frequency 2e9 --max-power 1 --serve 0.7",
    "urban": "users.csv --sites sites.csv --channel urban",
    "rows": "towns.csv --uavs 2 --altitude 150 --no-fly zone.geojson --existing mast.csv",
    "merged": "users.csv --uavs 2 --resolution 200 --max-range 180",
    "lossy": "users.csv --sites sites.csv --max-loss 66 --noise 1e-14",
    "heights": "homes.csv --sites masts.csv",
    "table": "homes.csv --sites masts.csv --loss-table sorted.csv --loss-unit db --frequency 2e9",
    "specks": "specks.csv --uavs 1",
    "gbk": "gbk.csv --sites sites.csv",
    "graph": "graph.txt",
    "typed": "typed.toml",
    "tabled": "tabled.toml",
}
CERTIFIED = ("whole", "candidates", "free", "rules", "urban", "table", "graph")
BENCH = "bench city-n50-k2-e2-s1 whole.toml --methods exact,voronoi --workers 1 --out bench"


def record_programs(checkout):
    """Keep each block of the docs that can run, by page and in order."""
    Path("programs").mkdir()
    for page in sorted((checkout / "docs").glob("*.md")):
        text = page.read_text(encoding="utf-8")
        if fenced := re.findall(r"^```(?:python|sh|toml)\n.*?^```$", text, re.M | re.S):
            Path("programs", page.name).write_text("\n\n".join(fenced) + "\n", encoding="utf-8")


def record_files():
    for name, text in INPUTS.items():
        Path(name).write_bytes(text if isinstance(text, bytes) else text.encode())
    for name, line in SOLVES.items():
        proof = f"--certificate {name}.npz" if name in CERTIFIED else ""
        main(f"solve {line} --threads 1 --time-limit 5 --out {name}.json {proof}".split())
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
    model = otmodel.build(whole)
    next(model.component_data_objects(pyo.Objective)).deactivate()
    model.fewest = pyo.Objective(expr=model.users[0])
    otmodel.save(otmodel.solve_model(whole, model, threads=1), "objective.json")
    losses = otmodel.LossTable([[1, 2, 3, 4, 5, 6], [6, 5, 4, 3, 2, 1], [9, 9, 1, 1, 9, 9]])
    twins = otmodel.Fleet.among([[0, 0], [0, 0], [500, 0]], 2)
    stacked = otmodel.Instance(users, twins, otmodel.Radio(losses, "constant", noise=1))
    otmodel.write_instance(stacked, "twins.toml")
    otmodel.save(otmodel.solve(stacked, threads=1, certificate="twins.npz"), "twins.json")
    main(BENCH.split())
    for path in Path("bench").glob("*.*"):
        path.unlink()


if __name__ == "__main__":
    docs = Path(sys.argv[1]).resolve()
    Path(sys.argv[2]).mkdir()
    os.chdir(sys.argv[2])
    record_programs(docs)
    record_files()
