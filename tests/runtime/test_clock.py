import signal

import pytest

from otmodel.runtime.clock import Clock
from otmodel.runtime.progress import ProgressLog
from otmodel.runtime.signals import catching_ctrl_c


def test_only_improvements_are_recorded():
    log = ProgressLog()
    for power, bound in [(5, None), (6, 1), (5, 0.5), (4, None)]:
        log.report(power, bound)
    assert [step[1:] for step in log.history] == [(5, None), (5, 1), (4, 1)]


def test_a_part_counts_as_cut_short_only_once_work_stops_for_it():
    clock = Clock(60)
    part = clock.part(0)
    assert (part.expired, clock.stop_reason) == (True, "converged")
    assert part.should_stop()
    assert (clock.expired, clock.stop_reason) == (False, "time")


def test_a_step_aside_runs_out_unnoted_but_hears_an_interrupt():
    clock = Clock(60)
    assert clock.aside(0).should_stop()
    assert clock.stop_reason == "converged"
    aside = clock.aside(30)
    clock.interrupt()
    assert aside.expired


def test_the_first_ctrl_c_stops_the_clock_and_the_second_raises(request):
    # A job in the background starts with Ctrl-C ignored.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, inherited))
    clock = Clock(60)
    part = clock.part(30)
    with catching_ctrl_c(clock.interrupt):
        signal.raise_signal(signal.SIGINT)
        assert part.expired
        assert clock.stop_reason == "interrupt"
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
