"""Long reports take turns."""

import pytest

from brp_ryu.web import server


@pytest.mark.parametrize(("cost", "delays"), [(0.01, [0, 0, 0]), (0.21, [0, 3, 6])])
def test_only_long_reports_wait(cost, delays, monkeypatch):
    monkeypatch.setattr(server.time, "thread_time", iter([5.0, 5.0 + cost]).__next__)
    pacer = server.Pacer()
    assert pacer.timed(lambda view: view, "reply") == "reply"
    assert [pacer.delay(100.0) for _ in delays] == pytest.approx(delays)
    assert pacer.delay(200.0) == 0
