import pytest

from brp_ryu.stream.sending.pacing import FlowControl, Pacer
from brp_ryu.stream.sending.repairs import HOLD_SECONDS, RepairQueue
from brp_ryu.wire.stream_frames import Feedback


def send_due(pacer, now):
    count = 0
    while pacer.due <= now:
        pacer.spend([bytes(1454)], now)  # 1500 bytes on the wire
        count += 1
    return count


def test_rate_counts_headers_and_survives_late_wake_ups():
    pacer = Pacer(12)
    assert sum(send_due(pacer, ms / 1000) for ms in range(0, 3001, 3)) == pytest.approx(3000, abs=2)


@pytest.mark.parametrize(("rate", "most_bytes"), [(48, 26_000), (95, 26_000), (10_000, 266_000)])
def test_a_stall_is_not_made_up_in_one_burst(rate, most_bytes):
    assert 0 < send_due(Pacer(rate), 60.0) * 1500 <= most_bytes


def test_a_late_sender_s_run_fits_a_shaper_s_burst():
    assert 1 < Pacer(95).overdue_length(60.0) * 1500 <= 16_000


def test_a_late_sender_at_gigabits_sends_whole_calls_within_its_burst():
    assert Pacer(10_000).overdue_length(60.0) == 3 * 44


def drain(queue, now):
    numbers = []
    while queue:
        start, stop = queue.peek(2)
        queue.pop(stop - start, now)
        numbers += range(start, stop)
    return numbers


def test_requests_merge_and_a_fresh_repair_is_not_repeated():
    queue = RepairQueue()
    queue.request([(3, 6)], 100, 0)
    queue.request([(1, 2), (4, 8)], 100, 0)
    assert drain(queue, 0) == [3, 4, 5, 1, 6, 7]
    queue.request([(4, 5)], 100, HOLD_SECONDS / 2)
    assert drain(queue, HOLD_SECONDS / 2) == []
    queue.request([(4, 5)], 100, HOLD_SECONDS)
    assert drain(queue, HOLD_SECONDS) == [4]


def test_one_request_queues_a_bounded_amount():
    queue = RepairQueue()
    queue.request([(9, 2), (0, 2), (10, 2**60), (2**61, 2**62)], 4, 0)
    assert drain(queue, 0) == [0, 1, 10, 11]


def test_a_repair_that_waits_in_a_long_queue_is_not_repeated():
    queue = RepairQueue()
    queue.request([(4, 5)], 100, 0)
    assert drain(queue, 0) == [4]
    queue.request([(4, 6)], 100, 0.5, lag=1.0)
    assert drain(queue, 0.5) == [5]


def test_runs_are_short_at_low_rates():
    assert [Pacer(rate).run_length for rate in (1, 48, 200, 10_000)] == [1, 1, 4, 44]


def read_up_to(highest, buffer_datagrams=1000, backlogged=False):
    return Feedback(highest, 0, 0, 0, 0, buffer_datagrams, False, 0, backlogged)


def test_a_busy_receiver_holds_the_sender_up_but_a_stuck_one_does_not():
    flow = FlowControl()
    assert flow.room(10**6, 0) > 10**6
    flow.hear(1, read_up_to(100), 50, 0.005, 0)
    flow.hear(2, read_up_to(500), 50, 0.005, 0)
    assert (flow.room(790, 0), flow.room(800, 0)) == (10, 0)
    flow.hear(1, read_up_to(100), 50, 0.005, 0.9)
    flow.hear(2, read_up_to(799), 50, 0.005, 0.9)
    assert (flow.room(800, 0.9), flow.room(800, 1.1)) == (0, 699)


def test_a_small_socket_does_not_limit_a_long_path():
    flow = FlowControl()
    flow.hear(1, read_up_to(0, buffer_datagrams=100), 1000, 0.05, 0)
    assert flow.room(4000, 0)


def test_a_receivers_own_backlog_is_not_taken_for_a_long_path():
    flow = FlowControl()
    flow.hear(1, read_up_to(0, backlogged=True), 3000, 0.02, 0)
    assert flow.room(0, 0) == 700
