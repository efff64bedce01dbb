import gzip
import unicodedata

import pytest

from brp_ryu.errors import BrpError
from brp_ryu.formats.decoding import read_text

TEXT = "Zürich,Genève,5 €\nBern,Genève,7\n"


@pytest.fixture
def read(tmp_path):
    def read(data, **options):
        (tmp_path / "file").write_bytes(data)
        return read_text(tmp_path / "file", **options)

    return read


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends_change_nothing(read, encoding, newline):
    warnings = []
    assert read(TEXT.replace("\n", newline).encode(encoding), warn=warnings.append) == TEXT
    assert bool(warnings) == (encoding == "cp1252")


def test_a_named_or_declared_encoding_is_used(read):
    assert read("Łódź".encode("cp1250"), encoding="cp1250") == "Łódź"
    document = '<?xml version="1.0" encoding="ISO-8859-2"?><a>Łódź</a>'
    assert read(document.encode("iso-8859-2")) == document


def test_one_stray_byte_does_not_garble_the_rest(read):
    assert read(TEXT.encode() + b"Gen\xe8ve") == TEXT + "Genève"


def test_separate_accents_are_composed(read):
    assert read(unicodedata.normalize("NFD", TEXT).encode()) == TEXT


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (b"x" * 11, {"max_bytes": 10}, "file: larger than the limit of 10 bytes"),
        pytest.param(b"x" * 2_000_001, {"max_bytes": 2_000_000}, "limit of 2 MB$", id="2 MB"),
        pytest.param(b"x" * 2**21, {"max_bytes": 2**20}, "limit of 1 MiB$", id="1 MiB"),
        (gzip.compress(b"a,b,1", mtime=0), {}, "file:1: not a text file"),
        (b"source,target\nleft\0,right", {}, "file:2: not a text file"),
        (b"\xff\xfea", {}, "not valid utf-16"),
        (b"a", {"encoding": "klingon"}, "unknown encoding 'klingon'"),
    ],
)
def test_unreadable_files_are_refused(read, data, options, message):
    with pytest.raises(BrpError, match=message):
        read(data, **options)


def test_a_missing_file_or_a_folder_is_named(tmp_path):
    with pytest.raises(BrpError, match="absent: no such file"):
        read_text(tmp_path / "absent")
    with pytest.raises(BrpError, match="is a directory"):
        read_text(tmp_path)
