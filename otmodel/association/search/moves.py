"""Lemma 1, one point at a time.

Giving every point its cheapest UAV at once oscillates, because the prices move with the loads.
Moving one point, and only if the true power falls, converges.
"""

from otmodel.association.search.ledger import OFFSET, SCALE, Parts, Rules, change, transfer
from otmodel.problem.arrays import Floats
from otmodel.runtime.kernels import kernel


@kernel
def move_parts(rules: Rules, ledger: Floats, parts: Parts, enough: float, sweeps: int) -> float:
    """Sweep over the parts until one gains no more than `enough`. Returns the last gain."""
    gain = 0.0
    for _ in range(sweeps):
        gain = 0.0
        for part in range(len(parts.mass)):
            mass, row, source = parts.mass[part], parts.row[part], parts.uav[part]
            own_loss = parts.loss[row, source]
            own_price = ledger[source, SCALE] * own_loss + ledger[source, OFFSET]
            best, best_change = -1, -1e-12 * mass * own_price
            for uav in range(len(ledger)):
                loss = parts.loss[row, uav]
                # S is convex, so a move can only pay towards a lower price.
                if ledger[uav, SCALE] * loss + ledger[uav, OFFSET] < own_price:
                    net = change(rules, ledger, uav, mass, mass * loss)
                    net += change(rules, ledger, source, -mass, -mass * own_loss)
                    if net < best_change:
                        best, best_change = uav, net
            if best >= 0:
                transfer(rules, ledger, parts, part, best, mass)
                parts.uav[part] = best
                gain -= best_change
        if gain <= enough:
            break
    return gain
