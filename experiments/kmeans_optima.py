"""Published optima of k-means, found and proved by the same code as every other instance.

python experiments/kmeans_optima.py FOLDER

FOLDER holds, at any depth, TSPLIB's gr202.tsp and u1060.tsp and Ruspini's points as ruspini.txt.
"""

import sys
from pathlib import Path

import otmodel

# The first two are proved optima of Aloise, Hansen and Liberti (2012); the last are the best
# known values of Bagirov (2008), Table 7. All were seen second-hand.
RUSPINI = (89337.8, 51063.4, 12881.0, 10126.7, 8575.41, 7126.20, 6149.64, 5181.65, 4446.28)
PUBLISHED = {
    "ruspini.txt": dict(enumerate(RUSPINI, start=2)),
    "gr202.tsp": {2: 23437.4, 5: 8894.90, 20: 1523.51, 30: 799.311},
    "u1060.tsp": {2: 9.8319e9, 10: 1.7548e9, 20: 7.9179e8},
}

radio = otmodel.Radio("free-space", "constant", noise=1)
for file, optima in PUBLISHED.items():
    users = otmodel.read_users(next(Path(sys.argv[1]).rglob(file)))
    for clusters, published in optima.items():
        instance = otmodel.Instance(users, otmodel.Fleet.free(clusters, altitude=0), radio)
        result = otmodel.solve(instance, prove=file == "ruspini.txt", time_limit=120)
        print(
            f"{file} k = {clusters}: {result.power:.7g}, {result.power / published - 1:+.1e} from "
            f"the published value, {result.status}, gap {result.gap}, {result.seconds:.1f} s",
            flush=True,
        )
