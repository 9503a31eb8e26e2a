"""Look for a false bound or a broken row in seeded edited models."""

from tests.edited_models import BADLY_SCALED, KINDS, fault

SECONDS = 20


def faults(seed, counts):
    """Compare a model with side constraints with enumeration."""
    kinds = (*KINDS, "nonlinear") if seed % 5 == 0 else KINDS
    kinds = (*KINDS[:3], *BADLY_SCALED) if seed % 5 == 4 else kinds
    found = fault(seed, kinds, SECONDS)
    counts["right" if found is None else "wrong or not proved"] += 1
    if found is not None:
        yield found
