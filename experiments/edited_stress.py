"""Look for a false bound or a broken row: seeded edited models against enumeration.

python -m experiments.edited_stress [--models 2000] [--first 0]
"""

import argparse
import sys

from tests.edited_models import BADLY_SCALED, KINDS, fault


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=2000)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--time-limit", type=float, default=20)
    arguments = parser.parse_args()
    faults = 0
    for seed in range(arguments.first, arguments.first + arguments.models):
        kinds = (*KINDS, "nonlinear") if seed % 5 == 0 else KINDS
        kinds = (*KINDS[:3], *BADLY_SCALED) if seed % 5 == 4 else kinds
        if (found := fault(seed, kinds, arguments.time_limit)) is not None:
            faults += 1
            print(f"seed {seed}: {found}", flush=True)
    print(f"{arguments.models} edited models, {faults} wrong or not proved")
    sys.exit(faults > 0)


if __name__ == "__main__":
    main()
