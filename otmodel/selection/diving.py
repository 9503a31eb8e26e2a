"""Solutions from the fractional one: by diving, and by solving regions of the incumbent anew.

Rounding at once would put several UAVs where the fractional solution spreads one over near
candidates. So a dive requires the likeliest few, and lets the prices adjust before it goes on.
With many UAVs every dive errs somewhere. So groups of near cells are solved again on their own, as
in POPMUSIC (Taillard and Voß 2002).
"""

import numpy as np

from otmodel.engine.candidates import Candidates, at_candidates
from otmodel.engine.choice import Branch
from otmodel.engine.subgradient import SubgradientAscent
from otmodel.heuristics.candidates.local_search import LocalSearch
from otmodel.problem.arrays import Floats, Ints
from otmodel.problem.cells import Cells, cheapest
from otmodel.problem.shares import Shares
from otmodel.runtime.job import Job
from otmodel.selection.bounds import Selection, general_oracle

# A dive keeps the candidates that fly to this extent, and at least so many spare for each vacancy.
KEPT_EXTENT, SPARE_PER_VACANCY = 1e-4, 4
# A round requires those above the first extent. Of those above the second, which cannot be mere
# alternatives to each other, it requires enough to fill a share of the vacancies.
CERTAIN_EXTENT, LIKELY_EXTENT, FILLED_SHARE = 0.9, 0.55, 0.2
# The steps of a round and those before the first in a region. They aim this share above the bound.
STEPS, FIRST_STEPS, AIM = 60, 150, 0.02
# The fewest and the most cells of a region. A pass solves each cell about so many times.
FEWEST_CELLS, MOST_CELLS, COVERINGS = 8, 16, 2
# A region is left as it is if its bound is within this share.
LEAST_GAP = 1e-4


def dive(candidates: Candidates, node: Selection, job: Job, rng: np.random.Generator) -> Cells:
    """Find good cells from a node's fractional solution. They are invalid if none are found."""
    while True:
        likeliest, others = node.branch.ranked(0.5 - node.flying)
        extents, share = node.flying[likeliest], int(FILLED_SHARE * len(likeliest))
        sure = max(1, (extents > CERTAIN_EXTENT).sum(), (extents[:share] > LIKELY_EXTENT).sum())
        # Steps are in proportion to the bound, so that one of 0 leaves the prices as they are.
        if sure >= len(likeliest) or node.estimate == 0 or job.clock.should_stop():
            break
        spare = others[SPARE_PER_VACANCY * len(likeliest) :]
        branch = node.branch.deciding(likeliest[:sure], spare[node.flying[spare] < KEPT_EXTENT])
        if branch.is_empty:
            break
        node = _ascended(candidates, branch, node.prices, abs(node.estimate), STEPS, job)
    search = LocalSearch(candidates, job, rng)
    found = search.descent(node.branch.likeliest(node.flying), np.flatnonzero(candidates.optional))
    return search.improved(found)


def has_regions(candidates: Candidates) -> bool:
    movable = candidates.expected - candidates.required.sum()
    return bool(movable > MOST_CELLS and not candidates.problem.split)


def by_regions(
    candidates: Candidates, best: Cells, prices: Floats, job: Job, rng: np.random.Generator
) -> Cells:
    """Improve `best` by one pass over random regions. `prices` start each ascent."""
    visits = np.zeros(candidates.problem.point_count)
    for _ in range(COVERINGS * candidates.expected // FEWEST_CELLS):
        site = best.shares.uav[np.argsort(best.shares.point)]
        visits[candidates.required[site]] = np.inf
        if visits.min() >= COVERINGS or job.clock.should_stop():
            break
        chosen, _ = candidates.chosen(best.shares)
        centre = (visits + rng.random(len(site))).argmin()
        movable = chosen[candidates.optional[chosen]]
        nearest = np.argsort(candidates.table[movable, centre], kind="stable")
        freed = np.union1d(movable[nearest[: rng.integers(FEWEST_CELLS, MOST_CELLS)]], site[centre])
        visits += (is_inside := np.isin(site, freed))
        is_near = candidates.optional & is_inside[candidates.home_points]
        is_near[chosen] = False
        sites, points = np.union1d(np.flatnonzero(is_near), freed), np.flatnonzero(is_inside)
        region = candidates.region(sites, points, len(freed))
        found = _solved(
            region, np.searchsorted(sites, site[points]), prices[points], job.part(), rng
        )
        site[points] = at_candidates(found.shares, sites).uav[np.argsort(found.shares.point)]
        best = cheapest(best, Cells.of(candidates.problem, Shares.whole(site)))
        job.log.report(best.objective, of=best.shares)
    return best


def _solved(
    region: Candidates, site: Ints, prices: Floats, job: Job, rng: np.random.Generator
) -> Cells:
    """Improve the region's cells, which have each point at its `site`."""
    known = Cells.of(region.problem, Shares.whole(site))
    if not 0 < known.objective < np.inf:
        return known
    node = _ascended(region, region.branch, prices, known.objective, FIRST_STEPS, job)
    if node.estimate > (1 - LEAST_GAP) * known.objective:
        return known
    return cheapest(known, dive(region, node, job, rng))


def _ascended(
    candidates: Candidates, branch: Branch, prices: Floats, size: float, steps: int, job: Job
) -> Selection:
    """Take so many steps of an ascent on the branch, whose bound is about `size`."""
    dual = candidates.dual(branch)
    oracle = general_oracle(candidates, branch, job, whole=False)
    ascent = SubgradientAscent(dual, oracle, prices, AIM * size)
    ascent.run(steps, (1 + AIM) * size, np.inf, job.clock)
    return Selection(branch, prices, ascent.flying).after(ascent)
