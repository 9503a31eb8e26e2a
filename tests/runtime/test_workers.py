import threading

import pytest

from otmodel.runtime.workers import BLOCK, Workers


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_answers_keep_their_order_when_tasks_hand_out_tasks(threads):
    with Workers(threads) as workers:
        table = workers.map(lambda row: workers.map(lambda k: row * k, range(7)), range(40))
    assert table == [[row * k for k in range(7)] for row in range(40)]


def test_two_tasks_run_at_once():
    meeting = threading.Barrier(2, timeout=60)
    with Workers(2) as workers:
        assert sorted(workers.map(lambda _: meeting.wait(), range(2))) == [0, 1]


@pytest.mark.parametrize("in_caller", [True, False])
def test_an_error_on_any_thread_reaches_the_caller(in_caller):
    meeting, caller = threading.Barrier(2, timeout=60), threading.current_thread()

    def task(_):
        meeting.wait()
        if (threading.current_thread() is caller) == in_caller:
            raise ValueError("failed")

    with Workers(2) as workers, pytest.raises(ValueError, match="failed"):
        workers.map(task, range(2))


@pytest.mark.parametrize("count", [0, 1, 3, BLOCK, BLOCK + 1, 100_000])
@pytest.mark.parametrize("width", [1, 6, 10 * BLOCK])
def test_blocks_cover_every_point_once_and_evenly(count, width):
    blocks = Workers().map_blocks(lambda block: range(count)[block], count, width)
    assert [point for block in blocks for point in block] == list(range(count))
    sizes = set(map(len, blocks)) or {1}
    assert 0 < max(sizes) <= min(min(sizes) + 1, BLOCK // width + 1)
