import errno
import os
from contextlib import closing

import pytest

from brp_ryu.errors import BrpError
from brp_ryu.stream.outputs import Output


def receive(place, name, overwrite=False, meanwhile=lambda: None):
    with closing(Output(str(place), overwrite)) as output:
        descriptor = output.open_part(name, 3)
        os.write(descriptor, b"new")
        meanwhile()
        output.save(descriptor)
        output.pour(descriptor)


@pytest.mark.parametrize(
    ("offered", "saved"),
    [
        (b"../up", b"_._up"),
        (b"/root/file", b"_root_file"),
        (b"..", b"_."),
        (b".", b"_"),
        (b"", b"_"),
        (b".profile", b"_profile"),
        (b"a\0b\n\x1b[2J", b"a_b__[2J"),
        (b"-", b"-"),
        ("día 1 😀.ts".encode(),) * 2,
        (b"latin\xe9",) * 2,
        (b"n" * 255,) * 2,
    ],
)
def test_any_name_lands_inside_the_folder(inbox, offered, saved):
    receive(inbox, offered)
    assert os.listdir(bytes(inbox)) == [saved]
    assert os.listdir(inbox.parent) == ["inbox"]


def test_overwrites_only_when_asked(inbox):
    (inbox / "f").write_text("old")
    for place in (inbox, inbox / "f"):
        with pytest.raises(BrpError, match="f: already exists; give --overwrite"):
            receive(place, b"f")
    assert (inbox / "f").read_text() == "old"
    receive(inbox, b"f", overwrite=True)
    assert (inbox / "f").read_text() == "new"


def test_never_writes_through_a_link_that_the_sender_names(inbox):
    outside = inbox.parent / "outside"
    (inbox / "f").symlink_to(outside)
    with pytest.raises(BrpError, match="already exists"):
        receive(inbox, b"f")
    receive(inbox, b"f", overwrite=True)
    assert not outside.exists()


@pytest.mark.parametrize("has_links", [True, False])
def test_a_name_taken_meanwhile_loses_neither_file(inbox, monkeypatch, has_links):
    def no_links(*_):
        raise OSError(errno.EPERM, "as on FAT")

    if not has_links:
        monkeypatch.setattr(os, "link", no_links)
    with pytest.raises(BrpError, match=r"File exists; the file is kept as .*\.part"):
        receive(inbox, b"f", meanwhile=lambda: (inbox / "f").write_text("old"))
    assert sorted(path.read_text() for path in inbox.iterdir()) == ["new", "old"]
    receive(inbox, b"g")
    assert (inbox / "g").read_text() == "new"


def test_a_file_too_big_for_the_disk_is_refused_at_once(inbox):
    with pytest.raises(BrpError, match=r"big: the file needs .* TB, and only .* is free"):
        Output(str(inbox)).open_part(b"big", 2**60)
    assert list(inbox.iterdir()) == []


def test_a_pipe_is_written_to_and_not_replaced(inbox):
    os.mkfifo(inbox / "pipe")
    with open(os.open(inbox / "pipe", os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        receive(inbox / "pipe", b"f", overwrite=True)
        assert reader.read() == b"new"
    assert (inbox / "pipe").is_fifo()


def test_a_write_error_names_the_place():
    with closing(Output("/dev/full")) as output, pytest.raises(BrpError) as caught:
        output.open_live()(b"x")
    assert str(caught.value) == "/dev/full: No space left on device"
