"""What `prove=True` reaches with free positions. Each run ends at its target gap, or at 300 s.

python experiments/global_bound.py [--seed 11] [--threads 2]
"""

import argparse

import otmodel

TARGETS = {
    "city-n200-k2-e5-s{}-w-free": 1e-3,
    "city-n50-k3-e2-s{}-w-free": 1e-3,
    "city-n200-k3-e0.5-s{}-free": 1e-3,
    "city-n200-k3-e5-s{}-w-free": 1e-3,
    "city-n100-k5-e5-s{}-w-free": 1e-2,
    "city-n200-k5-e0.5-s{}-w-free": 1e-2,
    "city-n200-k5-e2-s{}-free": 1e-2,
    "city-n100-k10-e0.5-s{}-free": 5e-2,
    "city-n200-k10-e2-s{}-w-free": 5e-2,
    "city-n200-k10-e5-s{}-free": 5e-2,
    "paper": 1e-3,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=11)
    parser.add_argument("--threads", type=int, default=2)
    arguments = parser.parse_args()
    for pattern, target in TARGETS.items():
        name = pattern.format(arguments.seed)
        instance = otmodel.load_instance(name) if name == "paper" else otmodel.generate(name)
        options = {"gap": target, "time_limit": 300, "threads": arguments.threads}
        result = otmodel.solve(instance, prove=True, **options)
        print(f"{name:34} gap {result.gap:.3%} of {target:.1%}, {result.seconds:.0f} s", flush=True)


if __name__ == "__main__":
    main()
