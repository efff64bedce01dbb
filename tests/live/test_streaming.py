"""`brp send` and `brp recv`, with no address or rate given, through the controller's rules."""

import pytest

from brp_ryu.cli.main import main
from brp_ryu.formats.topology import read_topology
from brp_ryu.lab import Lab, namespace
from mininet_scripts import file_broadcast as files
from mininet_scripts import video_broadcast as video
from mininet_scripts.file_broadcast import RECEIVERS, ROOT
from testkit.pauses import ride_out_pauses

EVERYWHERE = dict.fromkeys(RECEIVERS, True)


@pytest.fixture
def triple():
    with Lab(read_topology(files.TRIPLE).graph) as lab:
        ride_out_pauses(lab)
        yield lab


@pytest.fixture
def original(tmp_path):
    return files.random_file(tmp_path / "original", 10)


def assert_held_to_the_installed_rate(totals, lab):
    assert totals["ceiling"] == pytest.approx(0.97 * lab.installed_rate(ROOT), abs=0.01)
    assert totals["rate"] <= totals["ceiling"]


def test_a_file_is_exact_through_a_lossy_link(triple, original):
    triple.drop(*files.LOSSY_LINK, share=0.02)
    delivery = files.broadcast_file(triple, original)
    assert delivery.exact == EVERYWHERE
    assert delivery.sender["complete"]
    assert_held_to_the_installed_rate(delivery.sender, triple)
    assert delivery.receivers["s2"]["loss"] > 0.01


def test_a_file_is_exact_through_a_cut_and_the_rate_follows(triple, original):
    before = triple.installed_rate(ROOT)
    delivery = files.broadcast_file(
        triple, original, halfway=lambda: triple.set_link(*files.CUT_LINK, up=False)
    )
    assert delivery.exact == EVERYWHERE
    assert triple.installed_rate(ROOT) < before
    assert_held_to_the_installed_rate(delivery.sender, triple)


@pytest.mark.full
def test_the_rate_falls_to_links_that_no_config_mentions(original, monkeypatch):
    # Most must be behind the narrow links. Otherwise those wait their turn, and get repairs.
    monkeypatch.setattr(files, "RECEIVERS", ("s2", "s4", "s5"))
    with Lab(read_topology(files.TRIPLE).graph, config={"links": []}) as lab:
        delivery = files.broadcast_file(lab, original)
    assert delivery.exact == dict.fromkeys(files.RECEIVERS, True)
    assert delivery.sender["ceiling"] > 1000
    assert delivery.sender["repairs"] < 0.2 * delivery.sender["datagrams"]


def test_video_too_fast_for_one_tree_is_flawless_on_all(triple, tmp_path):
    seconds = 4
    clip, frames = video.make_clip(tmp_path / "clip.ts", seconds), seconds * video.FRAME_RATE
    for viewing in video.broadcast_video(triple, clip).values():
        assert (viewing.intact_frames, viewing.decoder_errors) == (frames, 0)
        assert viewing.totals["complete"]


@pytest.mark.full
def test_that_video_breaks_up_on_one_tree(triple, tmp_path):
    seconds = 5
    clip, frames = video.make_clip(tmp_path / "clip.ts", seconds), seconds * video.FRAME_RATE
    triple.set_mode("tree")
    for viewing in video.broadcast_video(triple, clip).values():
        assert viewing.intact_frames < 0.8 * frames
        assert viewing.decoder_errors
        assert not viewing.totals["complete"]


def test_video_loses_no_frame_across_a_link_failure(triple, tmp_path):
    seconds, rate = 4, 22_000_000  # more than one tree carries, and less than is left
    clip = video.make_clip(tmp_path / "clip.ts", seconds, rate)
    viewings = video.broadcast_video(
        triple, clip, rate, halfway=lambda: triple.set_link(*files.CUT_LINK, up=False)
    )
    for viewing in viewings.values():
        assert (viewing.intact_frames, viewing.decoder_errors) == (seconds * video.FRAME_RATE, 0)
    assert triple.installed_rate(ROOT) <= 32


@pytest.mark.parametrize("words", ["recv", "send /dev/null --group 239.66.200.1 --rate 1"])
def test_a_host_with_no_multicast_route_is_told_what_to_do(words, capsys):
    with namespace.private():
        assert main(words.split()) == 1
    assert "no multicast route; give --interface" in capsys.readouterr().err
