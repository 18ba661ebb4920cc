import threading

import pytest

from spectjoint.compiled import limited_to, meanwhile, thread_count, thread_map


@pytest.mark.parametrize(("threads", "items", "each"), [(4, 2, 2), (2, 2, 1), (3, 2, 1), (4, 1, 4)])
def test_nested_maps_share_the_threads_that_are_left(threads, items, each):
    with limited_to(threads):
        assert thread_map(lambda _: thread_count(), range(items)) == [each] * items


def test_nested_maps_run_side_by_side_and_keep_their_order():
    all_four = threading.Barrier(4, timeout=30)

    def inner(number):
        all_four.wait()
        return number

    with limited_to(4):
        found = thread_map(lambda pair: thread_map(inner, pair), [(1, 2), (3, 4)])
    assert found == [[1, 2], [3, 4]]


def test_work_is_done_during_the_block_on_the_other_threads():
    done, counts = threading.Event(), []
    with limited_to(3), meanwhile(lambda: (counts.append(thread_count()), done.set())):
        assert done.wait(30)
    assert counts == [2]


def test_work_is_done_once_where_no_thread_is_free():
    release, done = threading.Event(), []
    with limited_to(2), meanwhile(lambda: release.wait(30)):
        with meanwhile(lambda: done.append(threading.current_thread())):
            assert not done
        release.set()
    assert done == [threading.current_thread()]


@pytest.mark.parametrize("threads", [1, 2])
def test_a_failure_of_that_work_reaches_the_caller(threads):
    with pytest.raises(ZeroDivisionError), limited_to(threads), meanwhile(lambda: 1 / 0):
        pass
