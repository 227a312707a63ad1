import threading

import pytest
from hypothesis import given
from hypothesis import strategies as st

from recon.compute.threads import chunks, even_chunks, parallel, thread_count, use_threads


@given(st.integers(0, 200), st.integers(0, 50))
def test_chunks_cover_the_range_once(count, size):
    pieces = [range(count)[piece] for piece in chunks(count, size)]
    assert [index for piece in pieces for index in piece] == list(range(count))
    assert max(map(len, pieces)) <= max(size, 1)


@pytest.mark.parametrize(
    ("threads", "count", "expected"), [(1, 100, 2), (2, 100, 10), (4, 100, 20), (4, 3, 3)]
)
def test_even_chunks_give_each_thread_several(threads, count, expected):
    with use_threads(threads):
        assert len(even_chunks(count, 50)) == expected


def test_tasks_run_side_by_side_keep_their_order_and_may_nest():
    meeting = threading.Barrier(3, timeout=60)

    def task(item):
        meeting.wait()
        return parallel(lambda inner: (item, inner, thread_count()), range(2))

    with use_threads(3):
        assert parallel(task, range(3)) == [[(item, 0, 1), (item, 1, 1)] for item in range(3)]


def test_an_error_in_a_task_reaches_the_caller():
    with use_threads(2), pytest.raises(ZeroDivisionError):
        parallel(lambda item: 1 / (item - 7), range(20))
