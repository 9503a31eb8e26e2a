"""The model of docs/model.md in plain Python. It reads an instance's numbers, and calls nothing."""

import itertools
import math

import numpy as np


def path_loss(channel, position, point):
    r, h = math.dist(position[:2], point), position[2]
    odds = channel.c * math.exp(-channel.d * (math.degrees(math.atan2(h, r)) - channel.c))
    clear, blocked = 1 / (1 + odds), odds / (1 + odds)
    if channel.averaging == "db":
        excess = 10 ** ((clear * channel.los_db + blocked * channel.nlos_db) / 10)
    else:
        excess = clear * 10 ** (channel.los_db / 10) + blocked * 10 ** (channel.nlos_db / 10)
    return math.hypot(r, h) ** channel.exponent * excess


def load_cost(radio, bandwidth, load):
    if radio.load_cost == "constant":
        return 1.0
    if radio.load_cost == "linear":
        return load
    if not isinstance(radio.load_cost, str):
        lines = itertools.pairwise(radio.load_cost)
        return max(s + (t - s) * (load - m) / (n - m) for (m, s), (n, t) in lines)
    rise = math.expm1(min(math.log(2) * radio.rate * load / bandwidth, 600))  # a float holds this
    if radio.load_cost == "shannon":
        return rise
    return bandwidth / load * rise if load else radio.rate * math.log(2)


def loss_table(instance, positions):
    """N0·L_ij."""
    radio, xy = instance.radio, instance.users.xy.tolist()
    return radio.noise * np.array([[path_loss(radio.channel, q, p) for p in xy] for q in positions])


def uav_powers(instance, loads, loss_sums):
    """For arrays whose last axis is the UAV."""
    bandwidths = instance.fleet.bandwidth
    costs = np.vectorize(lambda bandwidth, load: load_cost(instance.radio, bandwidth, load))
    return costs(np.resize(bandwidths, loads.shape[-1]), loads) * loss_sums


def power_of(instance, solution):
    table = np.zeros((len(solution.positions), len(instance.users)))
    shares = solution.shares
    np.add.at(
        table, (shares.uav, shares.point), shares.fraction * instance.users.weights[shares.point]
    )
    loss_sums = (table * loss_table(instance, solution.positions)).sum(axis=1)
    return math.fsum(uav_powers(instance, table.sum(axis=1), loss_sums))
