"""Candidates from a fractional solution, by diving.

Rounding it at once would put several UAVs where it spreads one over near candidates. So a dive
requires the likeliest few, and lets the prices adjust before it goes on.
"""

from collections.abc import Callable

import numpy as np

from otmodel.deployment.selection.bound import Branch
from otmodel.deployment.selection.volume import VolumeAscent
from otmodel.problem.arrays import Floats, Ints
from otmodel.runtime.clock import Clock

# A dive keeps the candidates that fly to this extent, and at least so many spare for each vacancy.
KEPT_EXTENT, SPARE_PER_VACANCY = 1e-4, 4
# A round requires those above the first extent. Of those above the second, which cannot be mere
# alternatives to each other, it requires enough to fill a share of the vacancies.
CERTAIN_EXTENT, LIKELY_EXTENT, FILLED_SHARE = 0.9, 0.55, 0.2
# The steps of a round, and the share above the bound at which they aim.
STEPS, AIM = 60, 0.02


def dive(
    branch: Branch,
    ascent: VolumeAscent,
    count: int,
    ascent_at: Callable[[Branch, Floats, float], VolumeAscent | None],
    clock: Clock,
) -> Ints:
    """`count` candidates of the branch. `ascent_at` starts an ascent, as `VolumeAscent` does."""
    while True:
        likeliest, others = branch.best(-ascent.flying, count)
        spare = others[SPARE_PER_VACANCY * len(likeliest) :]
        barred = spare[ascent.flying[spare] < KEPT_EXTENT]
        extents, share = ascent.flying[likeliest], int(FILLED_SHARE * len(likeliest))
        sure = max(1, (extents > CERTAIN_EXTENT).sum(), (extents[:share] > LIKELY_EXTENT).sum())
        if sure >= len(likeliest) or clock.should_stop():
            break
        deeper, missing = branch.deciding(likeliest[:sure], barred), AIM * abs(ascent.estimate)
        if (next_ascent := ascent_at(deeper, ascent.prices, missing)) is None:
            break
        branch, ascent = deeper, next_ascent
        ascent.run(STEPS, ascent.estimate + missing, np.inf, clock)
    return branch.filled(likeliest)
