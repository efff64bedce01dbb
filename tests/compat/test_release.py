"""What worked with the release still works. tests/live/test_upgrade.py has the controller."""

import pytest

from brp_ryu.wire import inband, stream_frames
from tests.compat import loopback, observe
from tests.compat.release import assert_kept, recorded


@pytest.mark.parametrize("part", ["commands", "configs", "plan_command", "library"])
def test_an_interface_is_kept(part):
    assert_kept(recorded(part), getattr(observe, part)())


@pytest.mark.parametrize(("name", "codec"), [("inband", inband), ("frames", stream_frames)])
def test_released_datagrams_mean_the_same(name, codec):
    then = recorded(name)
    now = {text: observe.message(codec.decode(bytes.fromhex(text))) for text in then}
    assert_kept(then, now)


def released_datagrams():
    return [bytes.fromhex(text) for text in recorded("transfer")["datagrams"]]


def test_a_file_from_a_released_sender_is_saved_and_confirmed(tmp_path):
    content, report = loopback.replay(tmp_path, released_datagrams())
    assert content == loopback.CONTENT
    assert report == recorded("transfer")["report"]


def test_a_file_is_sent_in_the_released_frames_and_keeps_its_totals(tmp_path):
    totals, datagrams = loopback.transfer(tmp_path, "file")
    assert loopback.steady_fields(datagrams) == loopback.steady_fields(released_datagrams())
    assert_kept(recorded("totals")["file"], totals)


def test_a_live_stream_keeps_its_totals(tmp_path):
    totals, _ = loopback.transfer(tmp_path, "live")
    assert_kept(recorded("totals")["live"], totals)
