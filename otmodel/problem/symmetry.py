"""Which UAVs are interchangeable."""

from typing import Any

import numpy as np

from otmodel.problem.arrays import Ints


def uav_kinds(*attributes: Any) -> Ints:
    """Label the UAVs from 0 up, so that two have the same label if all their attributes agree.

    Each attribute has a number or a row per UAV. Long rows are compared only if they begin alike.
    """
    firsts: dict[bytes, list[int]] = {}
    labels = []
    for uav in range(len(attributes[0])):
        similar = firsts.setdefault(
            b"".join(np.ravel(a[uav])[:4].tobytes() for a in attributes), []
        )
        equal = [i for i in similar if all(np.array_equal(a[i], a[uav]) for a in attributes)]
        similar += [] if equal else [uav]
        labels.append(equal[0] if equal else uav)
    return np.unique(labels, return_inverse=True)[1]
