import numpy as np
import pytest
from scipy.stats import truncnorm

from otmodel import Gaussian, InputError, Uniform, users_from_density

AREA = (-500, -250, 500, 250)


@pytest.mark.parametrize("points", [{"grid": (200, 100)}, {"equal_weight_points": 4000}])
def test_points_have_the_moments_of_the_truncated_gaussian(points):
    users = users_from_density(Gaussian((-100, 100), (200, 100)), AREA, 200, **points)
    laws = [truncnorm(-2, 3, -100, 200), truncnorm(-3.5, 1.5, 100, 100)]
    mean = np.average(users.xy, axis=0, weights=users.weights)
    variance = np.average((users.xy - mean) ** 2, axis=0, weights=users.weights)
    assert users.total == pytest.approx(200)
    assert mean == pytest.approx([law.mean() for law in laws], abs=0.2)
    assert variance == pytest.approx([law.var() for law in laws], rel=5e-3)


def test_each_part_of_a_mixture_gets_its_share():
    mixture = [Uniform(share=1), Gaussian((-300, 0), 20, share=3)]
    users = users_from_density(mixture, AREA, 80, grid=(100, 50))
    assert users.weights[users.xy[:, 0] > 0].sum() == pytest.approx(10)


def test_any_function_is_a_density():
    users = users_from_density(lambda x, y: x > 0, AREA, 10, equal_weight_points=50)
    assert (users.xy[:, 0] > 0).all()
    assert users.weights == pytest.approx(0.2)


@pytest.mark.parametrize("density", [lambda x, y: x, lambda x, y: 0, Uniform(share=0)])
def test_a_negative_or_empty_density_is_refused(density):
    with pytest.raises(InputError):
        users_from_density(density, AREA, 10, grid=(4, 4))


def test_a_density_that_changes_its_arguments_moves_no_point():
    def shifting(x, y):
        x += 500
        return x

    users = users_from_density(shifting, AREA, 4, grid=(2, 1))
    assert (users.xy.tolist(), users.weights.tolist()) == ([[-250, 0], [250, 0]], [1, 3])


def test_a_density_of_another_shape_is_refused():
    with pytest.raises(InputError, match=r"density 0 .* shape of x, \(3, 2\); got \(6,\)"):
        users_from_density(lambda x, y: np.ones(x.size), AREA, 4, grid=(3, 2))
