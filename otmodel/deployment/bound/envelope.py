"""Functions of the position that lie below a point's path loss throughout a box.

L is not convex in (r, h), so its tangent plane can overshoot. But if its Hessian's eigenvalues
are at least −ν over the box, then

    L(r, h) ≥ L₀ + L_r·(r − r₀) + L_h·(h − h₀) − ½·ν·((r − r₀)² + (h − h₀)²).

L_r ≥ 0, and r is convex in (x, y), so r may be replaced by its own tangent. What is left is
affine in the position, with an error of second order in the box's size.
"""

import math
from typing import NamedTuple

import numpy as np

from otmodel.problem.arrays import Floats
from otmodel.problem.channel import DEGREES, Channel
from otmodel.runtime.kernels import kernel, routine

# The rows that `underestimate` fills. The first eight are the corners.
CORNERS = 8
FLOOR, CENTRE = 8, 9

BINS = 256
# Proof constant: covers the formula's rounding, which its exponential can magnify 500 times.
FORMULA_MARGIN = 1e-11


class Envelope(NamedTuple):
    """A channel, and tables over bins of h / (r + h), which grows with the elevation.

    G = `clear` + (1 − p)·(`blocked` − `clear`), or the exponential of that if `in_db`.
    `least_excess[b]` is below G up to bin b. `concavity[a, b]`·d^(α−2) is a ν for bins a..b.
    """

    c: float
    d: float
    clear: float
    blocked: float
    in_db: bool
    exponent: float
    least_excess: Floats
    concavity: Floats

    @staticmethod
    def of(channel: Channel) -> "Envelope":
        in_db = channel.averaging == "db"
        gains = np.array([channel.los_db, channel.nlos_db]) * (math.log(10) / 10)
        clear, blocked = (gains if in_db else np.exp(gains)).tolist()
        edges = np.linspace(0, 1, BINS + 1)
        ends = np.array([edges[:-1] - 1e-9, edges[1:] + 1e-9])
        odds = channel.blocking_odds(DEGREES * np.arctan2(ends, 1 - ends))
        mixed = clear + odds / (1 + odds) * (blocked - clear)
        excess = np.exp(mixed) if in_db else mixed
        per_bin = _concavity(channel, odds, excess, (blocked - clear) * excess**in_db)
        concavity = np.maximum.accumulate(np.triu(np.tile(per_bin, (BINS, 1))), axis=1)
        shape = (float(channel.c), float(channel.d), clear, blocked, in_db, float(channel.exponent))
        return Envelope(*shape, excess[1] * (1 - FORMULA_MARGIN), concavity)


def _concavity(channel: Channel, odds: Floats, excess: Floats, fall: Floats) -> Floats:
    """Interval arithmetic on the Hessian of d^α·G(θ), which in polar axes is d^(α−2) times

        [ α(α−1)·G    (α−1)·G' ]       G'  = −fall·k·q,    q = p(1 − p),  k = D in radians
        [ (α−1)·G'    α·G + G'']       G'' ≥ fall·k²·q·(2p − 1)

    Each argument has a row for either end of the bins: the odds, G and fall = −dG/dp all fall.
    """
    alpha, rate = channel.exponent, channel.d * DEGREES
    ends_and_peak = np.array([*odds, np.clip(1, odds[1], odds[0])])
    q = ends_and_peak / (1 + ends_and_peak) / (1 + ends_and_peak)
    q_low, q_high, tilt = q.min(axis=0), q.max(axis=0), (1 - odds[0]) / (1 + odds[0])
    bend = rate**2 * tilt * np.where(tilt < 0, fall[0] * q_high, fall[1] * q_low)
    radial, angular = alpha * (alpha - 1) * excess[1], alpha * excess[1] + bend
    cross = (alpha - 1) * fall[0] * rate * q_high
    radius = np.hypot((radial - angular) / 2, cross)
    return np.asarray(np.maximum(0, radius * (1 + 1e-9) - (radial + angular) / 2))


@kernel
def underestimate(
    envelope: Envelope, east: Floats, north: Floats, box: Floats, out: Floats
) -> None:
    """Fill `out` (10 × n) for a box, whose rows are its least and greatest (x, y, h).

    The corner rows are the values there of a non-negative affine function below L. FLOOR is a
    constant below L, and CENTRE is L itself at the centre.
    """
    x, half_x = _centre_and_half(box, 0)
    y, half_y = _centre_and_half(box, 1)
    h, half_h = _centre_and_half(box, 2)
    radius = math.sqrt(half_x**2 + half_y**2)
    for point in range(len(east)):
        dx, dy = x - east[point], y - north[point]
        r = math.sqrt(dx * dx + dy * dy)
        loss, by_r, by_h = loss_and_slopes(envelope, r, h)
        gap_x = max(box[0, 0] - east[point], east[point] - box[1, 0], 0.0)
        gap_y = max(box[0, 1] - north[point], north[point] - box[1, 1], 0.0)
        near, far = math.sqrt(gap_x**2 + gap_y**2), r + radius
        shallowest, steepest = _bin(far, box[0, 2]), _bin(near, box[1, 2])
        closest, furthest = near**2 + box[0, 2] ** 2, far**2 + box[1, 2] ** 2
        floor = _spread(envelope, closest) * envelope.least_excess[steepest]
        remainder = envelope.concavity[shallowest, steepest] * (radius**2 + half_h**2) / 2
        if remainder > 0 and envelope.exponent != 2:
            squared = furthest if envelope.exponent > 2 else closest
            remainder *= squared ** (envelope.exponent / 2 - 1) if squared > 0 else np.inf
        along = by_r / r if r > 0 else 0.0
        step_x, step_y, step_h = along * dx * half_x, along * dy * half_y, by_h * half_h
        swing = abs(step_x) + abs(step_y) + abs(step_h)
        middle = loss - remainder - FORMULA_MARGIN * (loss + swing + remainder)
        # Lean towards the floor as far as it takes to keep every corner at 0 or above.
        lean = 0.0
        if middle > floor:
            lean = (
                1.0 if middle >= swing else floor / (floor + swing - middle) * (1 - FORMULA_MARGIN)
            )
        middle = floor + lean * (middle - floor) if lean > 0 else floor
        for corner in range(CORNERS):
            step = step_x if corner & 1 else -step_x
            step += step_y if corner & 2 else -step_y
            step += step_h if corner & 4 else -step_h
            out[corner, point] = max(middle + lean * step, 0.0)
        out[FLOOR, point], out[CENTRE, point] = floor, loss


@routine
def loss_and_slopes(envelope: Envelope, r: float, h: float) -> tuple[float, float, float]:
    """`Channel.path_loss_slopes`, for one point."""
    squared = r * r + h * h
    if squared == 0:
        return 0.0, 0.0, 0.0
    odds = envelope.c * math.exp(-envelope.d * (DEGREES * math.atan2(h, r) - envelope.c))
    blocking = odds / (1 + odds) * (envelope.blocked - envelope.clear)
    excess, by_angle = envelope.clear + blocking, -blocking / (1 + odds) * envelope.d * DEGREES
    if envelope.in_db:
        excess = math.exp(excess)
        by_angle *= excess
    spread, radial = _spread(envelope, squared), envelope.exponent * excess
    scale = spread / squared
    return spread * excess, scale * (radial * r - by_angle * h), scale * (radial * h + by_angle * r)


@routine
def _spread(envelope: Envelope, squared: float) -> float:
    return squared if envelope.exponent == 2 else float(squared ** (envelope.exponent / 2))


@routine
def _bin(r: float, h: float) -> int:
    return min(int(BINS * h / (r + h)), BINS - 1) if h > 0 else 0


@routine
def _centre_and_half(box: Floats, axis: int) -> tuple[float, float]:
    centre = (box[0, axis] + box[1, axis]) / 2
    return centre, max(box[1, axis] - centre, centre - box[0, axis])
