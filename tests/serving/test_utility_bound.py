"""The bound on a utility with free positions, for functions that change or take extreme values."""

import pytest

import otmodel

# One UAV does best at 50 m over the two users who are together, where their loss is 2500.
USERS = otmodel.Users([[0, 0], [5000, 0]], [2, 1])
SQUARES = otmodel.Radio("free-space", "constant", noise=1)


def instance_of(utility, cap=None, radio=SQUARES):
    fleet = otmodel.Fleet.free(1, altitude=50, max_power=cap)
    return otmodel.Instance(USERS, fleet, radio, objective=otmodel.Utility(utility))


def test_a_utility_that_changes_between_two_solves_is_bounded_anew():
    scales = [2500.0]
    instance = instance_of(lambda loss: scales[0] / (loss + 2500), cap=1e4)
    assert 1 <= otmodel.solve(instance, threads=1).objective.bound < 1.03
    scales[0] *= 3
    # A bound from the first solve would be cut off at the plan's value, with no gap at all.
    assert 3 * (1 + 1e-9) < otmodel.solve(instance, threads=1).objective.bound < 3.09


def test_a_utility_that_is_above_0_at_any_finite_loss_is_bounded_within_the_cap():
    """The cap leaves room for the lone user only."""
    result = otmodel.solve(instance_of(lambda loss: 2500 / loss, cap=4000), threads=1)
    assert result.bound_ignores == ()
    assert 1 <= result.objective.bound < 1.03


@pytest.mark.parametrize("cap", [None, 1e4])
def test_a_loss_may_be_huge_far_beyond_the_users(cap):
    def absorbed(r, h):
        """The air takes 15 dB per km on the ground."""
        return (r * r + h * h) * 10 ** (1.5e-3 * r)

    radio = otmodel.Radio(absorbed, "constant", noise=1)
    result = otmodel.solve(instance_of(lambda loss: 2500 / loss, cap, radio), threads=1)
    assert 2 <= result.objective.bound < 2.06


def test_a_utility_above_the_largest_penalty_gets_a_plan():
    result = otmodel.solve(instance_of(lambda loss: 2500e40 / loss), threads=1)
    assert result.objective.value == pytest.approx(2e40, rel=1e-3)
