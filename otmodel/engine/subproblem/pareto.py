"""The 0–1 knapsack problem by dynamic programming on Pareto-optimal states.

The items are changes to a relaxed selection, tried in rising order of cost per unit of load, as in
Pisinger's expanding core (Operations Research 45, 1997).
"""

import numpy as np

from otmodel.problem.arrays import Bools, Floats
from otmodel.runtime.kernels import routine

# The search ends with the bound that it has, once it has made this many states.
MOST_STATES = 20_000
# The columns of a state: its room, the cost of its items, and its entry in the tree of choices.
ROOM, COST, ENTRY = range(3)


@routine
def fill_knapsack(
    loads: Floats,
    costs: Floats,
    addable: int,
    room: float,
    room_price: float,
    enough: float,
    tolerance: float,
    chosen: Bools,
) -> float:
    """Compute a lower bound, of at most `enough`, on the least

        Σ costs·y + room_price·(room − Σ loads·y),     where Σ loads·y ≤ room.

    The first `addable` loads are above 0 and the others below, each side in rising order of
    cost per unit. The best y below `enough`, if one is found, is written into `chosen`.
    """
    states, merged = np.empty((MOST_STATES, 3)), np.empty((MOST_STATES, 3))
    parents, items = np.empty(MOST_STATES, np.int64), np.empty(MOST_STATES, np.int64)
    states[0, ROOM], states[0, COST], states[0, ENTRY] = room, 0.0, 0.0
    count, made, adding, shedding = 1, 1, 0, addable
    best, best_entry, lower = enough, 0, enough
    while count > 0:
        add_rate = costs[adding] / loads[adding] if adding < addable else np.inf
        shed_rate = -costs[shedding] / loads[shedding] if shedding < len(loads) else np.inf
        is_last = made + count > MOST_STATES or min(add_rate, shed_rate) == np.inf
        kept = 0
        for state in range(count):
            left, cost = states[state, ROOM], states[state, COST]
            if left >= 0 and cost + room_price * left < best:
                best, best_entry = cost + room_price * left, int(states[state, ENTRY])
            bound = cost + left * (min(add_rate, room_price) if left >= 0 else -shed_rate)
            if bound >= best - tolerance or is_last:
                lower = min(lower, bound)
            else:
                states[kept, ROOM], states[kept, COST] = left, cost
                states[kept, ENTRY], kept = states[state, ENTRY], kept + 1
        if kept == 0:
            break
        adds = add_rate <= shed_rate
        item = adding if adds else shedding
        adding, shedding = adding + adds, shedding + (not adds)
        # Merge the states without the item and with it, by falling room. One is dominated if an
        # earlier one has no greater value.
        count, plain, grown, least = 0, 0, 0, np.inf
        while plain < kept or grown < kept:
            takes = plain == kept or (
                grown < kept and states[grown, ROOM] - loads[item] > states[plain, ROOM]
            )
            state = grown if takes else plain
            plain, grown = plain + (not takes), grown + takes
            left = states[state, ROOM] - takes * loads[item]
            cost, entry = states[state, COST] + takes * costs[item], states[state, ENTRY]
            if cost + room_price * left < least and cost < best:
                least = cost + room_price * left
                if takes:
                    parents[made], items[made], entry, made = int(entry), item, made, made + 1
                merged[count, ROOM], merged[count, COST], merged[count, ENTRY] = left, cost, entry
                count += 1
        states, merged = merged, states
    while best_entry > 0:
        chosen[items[best_entry]], best_entry = True, parents[best_entry]
    return min(lower, best)
