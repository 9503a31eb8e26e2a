"""Functions of the position that lie below a point's path loss throughout a box.

L is not convex in (r, h), so its tangent plane can overshoot. But if its Hessian's eigenvalues
are at least −ν over the box, then

    L(r, h) ≥ L₀ + L_r·(r − r₀) + L_h·(h − h₀) − ½·ν·((r − r₀)² + (h − h₀)²).

L_r ≥ 0, and r is convex in (x, y), so r may be replaced by its own tangent. What is left is
affine in the position, with an error of second order in the box's size.

A user's own L comes as `tiles`. A plane with their slopes at the box's centre is lowered until it
is under every tile that the box reaches. That L may fall with r. Then r is replaced by
(r² + r₀²) / 2r₀, which is above r, and above its tangent by at most ρ² / 2r₀ at ρ from the centre.
"""

import math
from functools import lru_cache
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from otmodel.location.limits import longest_link
from otmodel.oracles.box.tiles import TILE_WIDTH, Rectangle, below, own_memo, tiles_of
from otmodel.problem.arrays import Floats
from otmodel.problem.channel import DEGREES, Channel, is_built_in
from otmodel.problem.extremes import accepted_altitudes, link_function
from otmodel.problem.instance import Instance
from otmodel.problem.tracing import NotEnclosed, enclose
from otmodel.runtime.job import Job
from otmodel.runtime.kernels import inlined, inlined_kernel, uncounted
from otmodel.runtime.workers import Workers

BINS = 256
# A first look at a user's function takes this many places.
PROBES = 1000
# Proof constant: covers the formula's rounding, which its exponential can magnify 500 times.
FORMULA_MARGIN = 1e-11

# Tiles are kept for one solve, which its workers stand for: a function may change between two.
_TILED: WeakKeyDictionary[Workers, dict[object, tuple["Envelope", object]]] = WeakKeyDictionary()


class Box(NamedTuple):
    """A box of positions, given by its centre and half of each side."""

    x: float
    y: float
    h: float
    half_x: float
    half_y: float
    half_h: float


class Affine(NamedTuple):
    """A value at the centre of a box, and the slopes. `floor` is the box's `least_loss`."""

    middle: float
    by_x: float
    by_y: float
    by_h: float
    floor: float


class Envelope(NamedTuple):
    """A channel, and tables over bins of h / (r + h), which grows with the elevation.

    G = `clear` + (1 − p)·(`blocked` − `clear`), or the exponential of that if `in_db`.
    `least_excess[b]` is below G up to bin b. `concavity[a, b]`·d^(α−2) is a ν for bins a..b.

    If there are `tiles`, they take the place of all that. Its losses may then be inf, for no link.
    """

    c: float
    d: float
    clear: float
    blocked: float
    in_db: bool
    exponent: float
    least_excess: Floats
    concavity: Floats
    tiles: Floats = np.zeros((0, TILE_WIDTH))
    memo: Floats = np.zeros((0, 0))

    def for_one_thread(self) -> "Envelope":
        """Make a copy that is quicker, since it keeps its answers, but must not be shared."""
        return self._replace(memo=own_memo(self.tiles)) if len(self.tiles) else self

    @staticmethod
    @lru_cache(maxsize=4)
    def of(channel: Channel) -> "Envelope":
        """Make the envelope of a built-in channel."""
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


def envelope_of(job: Job) -> Envelope:
    """Make the envelope of the job's channel, which must not be `unbounded_because` of anything."""
    instance, channel = job.instance, job.instance.radio.channel
    if isinstance(channel, Channel) and is_built_in(channel):
        return Envelope.of(channel)
    region = longest_link(instance), accepted_altitudes(instance)
    known, key = _TILED.setdefault(job.workers, {}), (id(channel), region)
    if key in known:
        return known[key][0]
    try:
        tiles = tiles_of(link_function(instance), *region, job.clock)
    except NotEnclosed:  # A first look missed this. All that is known is that no loss is below 0.
        tiles = tiles_of(lambda r, h: 0.0, *region, job.clock)
    envelope = Envelope.of(Channel())._replace(tiles=tiles)
    if not job.clock.expired:
        known[key] = envelope, channel  # The channel is kept so that no other gets its id.
    return envelope


def unbounded_because(instance: Instance) -> str | None:
    """Say why the channel has no envelope for the fleet's range of altitudes, if it has none."""
    if is_built_in(instance.radio.channel):
        return None
    r = longest_link(instance) * np.linspace(0, 1, PROBES) ** 2
    h = np.resize(np.linspace(*accepted_altitudes(instance), math.isqrt(PROBES)), PROBES)
    try:
        enclose(link_function(instance), np.array([[r, r], [h, h]]))
    except NotEnclosed as refusal:
        return f"your function {refusal}"
    return None


def _concavity(channel: Channel, odds: Floats, excess: Floats, fall: Floats) -> Floats:
    """Compute each bin's ν by interval arithmetic.

    In polar axes, the Hessian of d^α·G(θ) is d^(α−2) times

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


@inlined_kernel
def least_loss(envelope: Envelope, box: Box) -> float:
    """Compute a constant below L in a box, for a point at the origin."""
    if len(envelope.tiles):
        return _tiled(envelope.tiles, envelope.memo, box).floor
    squared = _nearest_squared(box)
    steepest = _bin(math.sqrt(squared), box.h + box.half_h)
    closest = squared + max(box.h - box.half_h, 0.0) ** 2
    return float(_spread(envelope, closest) * envelope.least_excess[steepest])


@inlined_kernel
def underestimate(envelope: Envelope, box: Box) -> Affine:
    """Compute an affine function between 0 and L in a box, for a point at the origin."""
    if len(envelope.tiles):
        return _tiled(envelope.tiles, envelope.memo, box)
    r, radius = math.sqrt(box.x**2 + box.y**2), math.sqrt(box.half_x**2 + box.half_y**2)
    loss, by_r, by_h = loss_and_slopes(envelope, r, box.h)
    near, far = math.sqrt(_nearest_squared(box)), r + radius
    lowest, highest = max(box.h - box.half_h, 0.0), box.h + box.half_h
    remainder = envelope.concavity[_bin(far, lowest), _bin(near, highest)]
    remainder *= (radius**2 + box.half_h**2) / 2
    if remainder > 0 and envelope.exponent != 2:
        squared = far**2 + highest**2 if envelope.exponent > 2 else near**2 + lowest**2
        remainder *= squared ** (envelope.exponent / 2 - 1) if squared > 0 else np.inf
    return _leaning(box, r, loss, remainder, by_r, by_h, least_loss(envelope, box))


@inlined
def loss_and_slopes(envelope: Envelope, r: float, h: float) -> tuple[float, float, float]:
    """Compute L, ∂L/∂r and ∂L/∂h at one point, as `Channel.path_loss_slopes` does.

    Tiles give a value that is just below their bounds on any small box, and no slopes.
    """
    if len(envelope.tiles):
        return least_loss(envelope, Box(r, 0.0, h, 0.0, 0.0, 0.0)), 0.0, 0.0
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


@inlined
def _leaning(
    box: Box, r: float, loss: float, remainder: float, by_r: float, by_h: float, floor: float
) -> Affine:
    """Make an affine function of a plane in (r, h) that is `loss` − `remainder` at the centre."""
    along = by_r / r if r > 0 else 0.0
    by_x, by_y = along * box.x, along * box.y
    swing = abs(by_x) * box.half_x + abs(by_y) * box.half_y + abs(by_h) * box.half_h
    middle = loss - remainder - FORMULA_MARGIN * (abs(loss) + swing + remainder)
    if not middle > floor:
        return Affine(floor, 0.0, 0.0, 0.0, floor)
    # Lean towards the floor as far as it takes to keep every corner at 0 or above.
    lean = 1.0 if middle >= swing else floor / (floor + swing - middle) * (1 - FORMULA_MARGIN)
    return Affine(floor + lean * (middle - floor), lean * by_x, lean * by_y, lean * by_h, floor)


# This is not inlined, so that the loops over a built-in channel stay small.
@uncounted
def _tiled(tiles: Floats, memo: Floats, box: Box) -> Affine:
    r, squared = math.sqrt(box.x**2 + box.y**2), box.half_x**2 + box.half_y**2
    near = math.sqrt(_nearest_squared(box))
    far = math.sqrt((abs(box.x) + box.half_x) ** 2 + (abs(box.y) + box.half_y) ** 2)
    around = Rectangle(near, far, box.h - box.half_h, box.h + box.half_h)
    floor, value, by_r, by_h = below(tiles, memo, around)
    remainder = -by_r * (squared / (2 * r) if r > 0 else far) if by_r < 0 else 0.0
    loss = value + by_r * r + by_h * box.h
    return _leaning(box, r, loss, remainder, by_r, by_h, floor * (1 - FORMULA_MARGIN))


@inlined
def _spread(envelope: Envelope, squared: float) -> float:
    return squared if envelope.exponent == 2 else float(squared ** (envelope.exponent / 2))


@inlined
def _bin(r: float, h: float) -> int:
    return min(int(BINS * h / (r + h)), BINS - 1) if h > 0 else 0


@inlined
def _nearest_squared(box: Box) -> float:
    return max(abs(box.x) - box.half_x, 0.0) ** 2 + max(abs(box.y) - box.half_y, 0.0) ** 2
