import gc
import threading
import weakref

import pytest

from rexpaco._numerics.parallel import parallel_map, threads


class Meeting:
    """Counts the pieces that run at once."""

    def __init__(self):
        self.lock, self.now, self.most = threading.Lock(), 0, 0

    def __call__(self, value):
        with self.lock:
            self.now += 1
            self.most = max(self.most, self.now)
        threading.Event().wait(0.001)
        with self.lock:
            self.now -= 1
        return value


@pytest.mark.parametrize("cores", [1, 2, 5])
def test_nested_work_keeps_its_order_and_its_cores(cores):
    meeting = Meeting()
    with threads(cores):
        for _ in range(3):
            found = parallel_map(lambda n: parallel_map(meeting, range(n)), range(9))
            assert found == [list(range(n)) for n in range(9)]
    assert meeting.most <= cores


def test_a_core_with_no_piece_left_helps_the_others():
    both = threading.Barrier(2, timeout=0.05)

    def meet(_):
        both.wait()

    def work(last):
        for _ in range(200 * last):
            try:
                return parallel_map(meet, range(2))
            except threading.BrokenBarrierError:
                both.reset()
        return None

    with threads(2):
        assert parallel_map(work, [False, True]) == [None, [None, None]]
        assert parallel_map(work, [True, False]) == [[None, None], None]


def test_two_cores_take_two_threads():
    before = threading.enumerate()
    with threads(2):
        used = {name for _ in range(2000) for name in parallel_map(lambda _: threading.get_ident(), range(4))}
        assert len(used) <= 2 and threading.active_count() <= len(before) + 1


def test_what_the_work_held_is_freed_without_the_collector():
    gc.disable()
    try:
        with threads(2):
            work = Meeting()
            held = weakref.ref(work)
            parallel_map(work, range(4))
            del work
        assert held() is None
    finally:
        gc.enable()


def test_no_more_pieces_run_at_once_than_allowed():
    meeting = Meeting()
    with threads(4):
        parallel_map(meeting, range(20), at_once=2)
    assert meeting.most <= 2


def test_an_error_in_any_piece_reaches_the_caller():
    with threads(3):
        for bad in range(6):
            with pytest.raises(ZeroDivisionError):
                parallel_map(lambda n, bad=bad: 1 / (n - bad), range(6))
        assert parallel_map(abs, [-1, -2, -3]) == [1, 2, 3]
