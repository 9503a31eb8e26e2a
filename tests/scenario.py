"""The paper's scenario. Its J is power / (200·N0), and N0 is 1 here."""

import otmodel

SITES = [[-250, 0, 200], [250, 0, 200]]


def paper_instance(rho, fleet=None, *, split=True, **points):
    density = otmodel.Gaussian((-100, 100), 1 / rho) if rho else otmodel.Uniform()
    area = (-500, -250, 500, 250)
    users = otmodel.users_from_density(density, area, 200, **(points or {"grid": (100, 50)}))
    fleet = fleet or otmodel.Fleet.fixed(SITES)
    return otmodel.Instance(users, fleet, otmodel.Radio(noise=1), split=split)
