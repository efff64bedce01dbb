"""Folders and several files."""

import io
import os
import tarfile

import pytest

from brp_ryu.errors import BrpError
from brp_ryu.stream.receiving.unpacking import unpack


def listing(folder):
    entries = {}
    for path in [folder, *folder.rglob("*")]:
        status = path.lstat()
        content = path.is_file() and path.read_bytes()
        if path.is_symlink():
            content = os.readlink(path)
        entries[path.relative_to(folder)] = status.st_mode, status.st_mtime_ns, content
    return entries


@pytest.fixture
def tree(make_file):
    folder = make_file(500_000).parent
    (folder / "sub" / "empty").mkdir(parents=True)
    for name in (".hidden", "día 😀", os.fsdecode(b"latin\xe9"), "n" * 200):
        (folder / "sub" / name).write_bytes(os.fsencode(name))
    (folder / "nothing").touch(mode=0o750)
    (folder / "link").symlink_to("../elsewhere")
    os.utime(folder / "nothing", ns=(0, 1_234_567_890_123_456_789))
    (folder / "sub").chmod(0o550)
    return folder


def test_a_folder_arrives_with_its_modes_times_and_links(brp, tree, inbox):
    named, renamed = brp("recv", "--name", "sent", "--json"), brp("recv", "-o", "other")
    as_tar = brp("recv", "-o", "-")
    sender = brp("send", f"{tree}/", "--receivers", 3)
    with tarfile.open(fileobj=io.BytesIO(as_tar.finish().out)) as tar:
        assert tar.extractfile("sent/sub/.hidden").read() == b".hidden"
    assert named.finish().totals["mode"] == "archive"
    renamed.finish()
    sender.finish()
    assert sorted(os.listdir(inbox)) == ["other", "sent"]
    assert listing(inbox / "sent") == listing(inbox / "other") == listing(tree)


def test_several_files_arrive_side_by_side_and_replace_only_when_asked(brp, make_file, inbox):
    paths = [make_file(3000, "a"), make_file(10, "b")]
    (inbox / "b").write_text("old")
    receiver = brp("recv")
    assert "b: already exists" in brp("send", *paths).finish(1).notes
    receiver.finish(1)
    assert {path.name: path.read_text() for path in inbox.iterdir()} == {"b": "old"}
    receiver = brp("recv", "--overwrite")
    brp("send", *paths).finish()
    receiver.finish()
    assert [path.read_bytes() for path in sorted(inbox.iterdir())] == [
        p.read_bytes() for p in paths
    ]


def archive(*members):
    """Each is a name, a type and, for a link, its target."""
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w") as tar:
        for name, kind, *target in members:
            member = tarfile.TarInfo(name)
            member.type, member.mode, member.linkname = kind, 0o755, "".join(target)
            tar.addfile(member)
    packed.seek(0)
    return packed


FILE, FOLDER, SYMLINK = tarfile.REGTYPE, tarfile.DIRTYPE, tarfile.SYMTYPE


@pytest.fixture
def outside(inbox):
    folder = inbox.parent / "outside"
    folder.mkdir()
    (folder / "f").write_text("precious")
    before = listing(folder)
    yield folder
    assert listing(folder) == before


@pytest.mark.parametrize(
    "members",
    [
        [("../outside/f", FILE)],
        [("OUTSIDE/f", FILE)],
        [("d", FOLDER), ("d/../../outside/f", FILE)],
        [("l", SYMLINK, "OUTSIDE"), ("l/f", FILE)],
        [("l", SYMLINK, "OUTSIDE/f"), ("l", FILE)],
        [("l", SYMLINK, "OUTSIDE"), ("l", FOLDER), ("l/f", FILE)],
        [("d", FOLDER), ("d", SYMLINK, "OUTSIDE"), ("d/f", FILE)],
        [("h", tarfile.LNKTYPE, "OUTSIDE/f")],
        [("device", tarfile.CHRTYPE)],
    ],
    ids=lambda members: " ".join(member[0] for member in members),
)
def test_no_name_or_link_writes_outside(inbox, outside, members):
    placed = [
        [
            word if isinstance(word, bytes) else word.replace("OUTSIDE", str(outside))
            for word in member
        ]
        for member in members
    ]
    with pytest.raises(BrpError):
        unpack(archive(*placed), inbox, overwrite=True)
    assert os.listdir(inbox) == []


def test_a_link_left_by_an_earlier_transfer_is_not_followed(inbox, outside):
    links = ("d", SYMLINK, str(outside)), ("f", SYMLINK, str(outside / "f"))
    unpack(archive(*links), inbox, overwrite=False)
    with pytest.raises(BrpError, match="d: is not a folder"):
        unpack(archive(("d", FOLDER), ("d/f", FILE)), inbox, overwrite=True)
    unpack(archive(("f", FILE)), inbox, overwrite=True)
    assert not (inbox / "f").is_symlink()


def test_overwriting_merges_and_keeps_other_files(inbox):
    unpack(archive(("d", FOLDER), ("d/old", FILE), (".profile", FILE)), inbox, overwrite=False)
    unpack(archive(("d", FOLDER), ("d/new", FILE)), inbox, overwrite=True)
    assert sorted(map(str, listing(inbox))) == [".", "_profile", "d", "d/new", "d/old"]


def test_what_is_no_archive_is_explained(inbox):
    with pytest.raises(BrpError, match="the sender's archive is damaged"):
        unpack(io.BytesIO(b"x" * 1000), inbox, overwrite=False)
