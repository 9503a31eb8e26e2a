import signal

import pytest

from otmodel.runtime.clock import Clock


def test_only_improvements_are_recorded():
    clock = Clock(60)
    for power, bound in [(5, None), (6, 1), (5, 0.5), (4, None)]:
        clock.report(power, bound)
    assert [step[1:] for step in clock.history] == [(5, None), (5, 1), (4, 1)]


def test_a_part_keeps_its_bounds_to_itself_but_not_its_running_out():
    clock = Clock(60)
    part = clock.part(0)
    part.report(2, 1)
    assert part.expired
    assert (clock.history, clock.expired, clock.stop_reason) == ([], False, "time")


def test_the_first_ctrl_c_stops_the_clock_and_the_second_raises(request):
    # A job in the background starts with Ctrl-C ignored.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, inherited))
    clock = Clock(60)
    part = clock.part(30)
    with clock.catching_ctrl_c():
        signal.raise_signal(signal.SIGINT)
        assert part.expired
        assert clock.stop_reason == "interrupt"
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
