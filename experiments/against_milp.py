"""The default against the plain pipeline, on 200 points and 5 UAVs.

python experiments/against_milp.py
"""

import otmodel

for load in (0.5, 2, 5):
    instance = otmodel.generate(f"city-n200-k5-e{load}-s11")
    default = otmodel.solve(instance, threads=1)
    plain = otmodel.solve(instance, method="milp", formulation="levels", threads=1)
    print(
        f"{load} bit/s/Hz: default {default.seconds:.3f} s ({default.status}), "
        f"milp {plain.seconds:.1f} s ({plain.status}), {plain.seconds / default.seconds:.0f}×"
    )
