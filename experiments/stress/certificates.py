"""Look for a certificate that the checker accepts, although its bound is wrong."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import otmodel
from tests import corruptions, costs, rules

GAP, QUICK_GAP, WIDER_GAP = 1e-4, 0.02, 0.01
PER_CERTIFICATE, FREE_SHARE, SECONDS = 25, 0.4, 1.0
AT_SITES = (
    rules.ruled_instance,
    costs.costed_instance,
    corruptions.aimed_instance,
    corruptions.separated_instance,
)


def corruption_faults(seed, counts):
    """Corrupt a certificate in many ways: each must be refused, or still be valid."""
    rng = np.random.default_rng(seed)
    drawn = corruptions.free_instance if rng.random() < 0.5 else rng.choice(AT_SITES)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "proof.npz")
        for kind, ratio in corruptions.trials(seed, PER_CERTIFICATE, path, SECONDS, drawn):
            outcome = "refused" if ratio is None else "valid" if ratio <= 1 else "wrong"
            counts[f"{kind}: {outcome}"] += 1
            if outcome == "wrong":
                yield f"{kind}: the bound reaches {ratio!r} times the best"


def random_instance(rng):
    family = rng.choice(["city", "lattice", "corridor", "stadium", "unequal", "uniform"])
    points, uavs = rng.choice([25, 64, 196, 900], p=[0.4, 0.35, 0.2, 0.05]), rng.integers(2, 8)
    chances = {"w": 0.5, "split": 0.2, "demand8": 0.2, "limit1.1": 0.15}
    chances |= {"cand12": 0.2 * (family != "unequal"), "shadow6": 0.2}
    chances |= {"range700": 0.15, "serve0.9": 0.2}
    chances |= {"ground0.3": 0.2, "congest1": 0.2, "penalty2": 0.2}
    if rng.random() < FREE_SHARE:
        chances = {"w": 0.5, "split": 0.2, "free": 1} | chances | {"cand12": 0, "shadow6": 0}
        points, uavs = min(points, 196), min(uavs, 4)
    suffixes = "".join(f"-{name}" for name, chance in chances.items() if rng.random() < chance)
    name = f"{family}-n{points}-k{uavs}-e{rng.choice([0.5, 2, 5])}-s{rng.integers(10**6)}"
    instance = otmodel.generate(name + suffixes)
    if rng.random() < 0.2 and (found := otmodel.solve(instance, gap=0.01, time_limit=1).solution):
        powers = otmodel.evaluate(instance, found.positions, found.shares).powers
        caps = np.full(len(powers), 0.95 * powers.max())
        return replace(instance, fleet=replace(instance.fleet, max_power=caps))
    return instance


def faults(seed, counts):
    """Verify a bound, and try to certify too high a one, at sizes beyond enumeration."""
    instance = random_instance(np.random.default_rng(seed))
    is_free = instance.fleet.can_move
    claimed = otmodel.solve(instance, time_limit=SECONDS * (3 if is_free else 1), threads=1)
    if claimed.gap is None or claimed.gap > (QUICK_GAP if is_free else GAP):
        counts[claimed.status] += 1
        return
    with tempfile.TemporaryDirectory() as folder:
        path, seconds = Path(folder, "proof.npz"), SECONDS * (1 if is_free else 0.2)
        result = otmodel.solve(instance, certificate=path, time_limit=10 * SECONDS, threads=1)
        bound = otmodel.verify(instance, path) if result.is_fully_verified else 0.0
        forced = corruptions.overclaimed(instance, result, path, 1.01, seconds) or 0.0
    value, wanted = result.objective.value, claimed.gap + WIDER_GAP if is_free else GAP
    outcome = "verified" if bound >= value * (1 - wanted) else "not verified"
    counts[outcome + ", free" * is_free] += 1
    least = min(claimed.objective.value, value)
    if (highest := max(bound, forced, claimed.objective.bound)) > least:
        yield f"{instance.name}: the bound {highest!r} is above the value {least!r}"
    elif outcome != "verified":
        print(f"seed {seed}: {instance.name} is verified only to {1 - bound / least:.1e}")
