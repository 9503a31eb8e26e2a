"""The search on tiny feasible instances with free positions and binding rules, against enumeration.

python -m experiments.tiny_plans [--seeds 500] [--first 0] [--seconds 60] [--objective power]
"""

import argparse
from dataclasses import replace

import numpy as np

import otmodel
from tests import tiny_plans

TOLERANCE = 0.01


def measured(seed, objective, seconds):
    """The share by which the plan is worse than the best known, or inf if there is none."""
    instance = tiny_plans.tiny_instance(seed)
    if objective == "served":
        cap = tiny_plans.least_worst_power(instance) / 3 or 1.0
        instance = replace(tiny_plans.with_caps(instance, cap), objective="served", serve=0)
    result = otmodel.solve(instance, prove=False, time_limit=seconds, threads=1)
    if result.solution is None:
        return np.inf, result.seconds
    if objective == "served":
        high, low = tiny_plans.most_served(instance), result.objective.value
    else:
        high, low = result.power, tiny_plans.least_power(instance)
    return (high + 1e-300) / (low + 1e-300) - 1, result.seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=500)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--objective", choices=("power", "served"), default="power")
    arguments, rows = parser.parse_args(), []
    for seed in range(arguments.first, arguments.first + arguments.seeds):
        rows.append(measured(seed, arguments.objective, arguments.seconds))
        if rows[-1][0] > TOLERANCE:
            print(f"seed {seed}: {rows[-1][0]:.2%} worse", flush=True)
    excess, seconds = np.transpose(rows)
    print(
        f"{len(rows)} instances: {np.isinf(excess).sum()} with no plan, "
        f"{(excess <= TOLERANCE).sum()} within {TOLERANCE:.0%}, the worst {excess.max():.2%} off; "
        f"median {np.median(seconds):.2f} s, at most {seconds.max():.2f} s"
    )


if __name__ == "__main__":
    main()
