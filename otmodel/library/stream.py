"""Random numbers that no library upgrade can change."""

import hashlib

import numpy as np

from otmodel.problem.arrays import Floats, Ints

_GOLDEN_GAMMA = np.uint64(0x9E3779B97F4A7C15)
_MIXERS = ((30, np.uint64(0xBF58476D1CE4E5B9)), (27, np.uint64(0x94D049BB133111EB)))


def splitmix64(state: int, count: int) -> Floats:
    """Draw `count` outputs of SplitMix64 from `state`, as multiples of 2^-53 in [0, 1)."""
    bits = np.uint64(state) + np.arange(1, count + 1, dtype=np.uint64) * _GOLDEN_GAMMA
    for shift, multiplier in _MIXERS:
        bits = (bits ^ (bits >> np.uint64(shift))) * multiplier
    bits ^= bits >> np.uint64(31)
    return (bits >> np.uint64(11)).astype(np.float64) * 2.0**-53


class Stream:
    """Random numbers, of which each draw starts afresh from a hash of `key` and of its own label.

    So draws do not disturb one another, and a longer draw begins with the shorter one.
    """

    def __init__(self, key: str) -> None:
        self._key = key

    def uniform(self, label: str, count: int, low: float = 0.0, high: float = 1.0) -> Floats:
        digest = hashlib.sha256(f"{self._key}/{label}".encode()).digest()
        return low + (high - low) * splitmix64(int.from_bytes(digest[:8], "big"), count)

    def pairs(self, label: str, count: int, low: float = 0.0, high: float = 1.0) -> Floats:
        """Draw uniform rows (x, y)."""
        return self.uniform(label, 2 * count, low, high).reshape(count, 2)

    def choices(self, label: str, count: int, options: int) -> Ints:
        return self.uniform(label, count, 0, options).astype(np.int64)

    def normal_pairs(self, label: str, count: int) -> Floats:
        """Draw standard normal rows (x, y) by Box-Muller. Round them: their last bit may vary."""
        level, turn = self.pairs(label, count).T
        return np.asarray(np.sqrt(-2 * np.log1p(-level))[:, None] * on_circle(turn))


def on_circle(turns: Floats) -> Floats:
    """Return rows (x, y) on the unit circle, for angles in whole turns."""
    return np.column_stack([np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)])
