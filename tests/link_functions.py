"""Link functions as researchers write them, each of which must get a bound."""

import numpy as np
from scipy import special

import otmodel

URBAN = otmodel.Channel.named("urban")


def restated(r, h):
    """The built-in default, in the words of its paper."""
    theta = np.degrees(np.arctan2(h, r))
    p = 1 / (1 + 11.9 * np.exp(-0.13 * (theta - 11.9)))
    return (r**2 + h**2) * (p + 100 * (1 - p))


def al_hourani(r, h):
    d = np.sqrt(r * r + h * h)
    p = 1 / (1 + 9.61 * np.exp(-0.16 * (180 / np.pi * np.arcsin(h / d) - 9.61)))
    return 10 ** ((20 * np.log10(d) + p * 1 + (1 - p) * 20) / 10)


def cone(r, h):
    return np.where(r <= h * np.tan(np.radians(40)), otmodel.Channel().path_loss(r, h), np.inf)


def beam(r, h):
    """In free space a UAV would fly low, so the edge of its beam always binds."""
    return np.where(r <= h * np.tan(np.pi / 4), r**2 + h**2, np.inf)


def side_lobe(r, h):
    with np.errstate(divide="ignore"):
        return URBAN.path_loss(r, h) / np.where(np.arctan(h / r) >= np.radians(50), 4, 0.1)


def three_gpp(r, h):
    """A pattern in dB that is tilted by 30°, so that the loss falls with r near the nadir."""
    off_axis = np.rad2deg(np.arctan2(r, h)) - 30
    gain = 8 - np.minimum(12 * (off_axis / 35) ** 2, 30)
    return 10 ** ((28 + 22 * np.log10(np.hypot(r, h)) - gain) / 10)


def cosine_gain(r, h):
    with np.errstate(divide="ignore"):
        return (r**2 + h**2) / np.maximum(np.cos(2 * np.arctan2(r, h)), 0) ** 2


def ring(r, h):
    loss = (r - 400) ** 2 + h**2
    loss[(r < 150) | (r > 900)] = np.inf
    loss *= 2
    return loss


def measured(r, h):
    excess = np.interp(np.degrees(np.arctan2(h, r)), [0, 20, 45, 70, 90], [25, 14, 3, 5, 1])
    return np.hypot(r, h) ** 2.2 * np.power(10, excess / 10)


def outage(r, h):
    shadowing = special.ndtr((10 * np.log10(r * r + h * h) - 52) / 4)
    return 1e4 * (shadowing + special.expit((r - 500) / 80) + special.erfc(h / 500))


def two_slopes(r, h):
    d = np.hypot(r, h)
    return np.piecewise(d, [d < 300], [lambda d: d**2, lambda d: 1.5 * 300**2 * (d / 300) ** 4])


class Foggy(otmodel.Channel):
    def path_loss(self, distance, altitude):
        fog = np.exp(1e-3 * np.clip(np.hypot(distance, altitude), None, 5000))
        return super().path_loss(distance, altitude) * fog


LINKS = {
    link.__name__: link
    for link in (
        *(restated, al_hourani, cone, beam, side_lobe, three_gpp),
        *(cosine_gain, ring, measured, outage, two_slopes),
    )
} | {"subclass": Foggy()}
