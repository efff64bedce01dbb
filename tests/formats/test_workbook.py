import io
import zipfile
from fractions import Fraction

import openpyxl
import pytest

from brp_ryu.errors import BrpError
from brp_ryu.formats.topology.tables import workbook
from tests.formats.reading import links, said

TABLE = [["source", "target", "bw"], ["a", "b", 40]]


def book(**sheets):
    result = openpyxl.Workbook()
    result.remove(result.active)
    for title, rows in sheets.items():
        sheet = result.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return result


def saved(result):
    file = io.BytesIO()
    result.save(file)
    return file.getvalue()


def repacked(data, change):
    """The workbook with `change` applied to its first sheet's XML."""
    file = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(data)) as old,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as new,
    ):
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if "sheet1" in name else old.read(name))
    return file.getvalue()


def test_a_sheet_is_read_as_people_lay_it_out(read):
    rows = [
        [None, "Our links"],
        [],
        [None, "From", "To", "Speed"],
        [None, 1, 2.0, 1.125],
        [None, " 2 ", "x", "2,5"],
        [None, "x", 1, 10],
    ]
    result = book(Links=rows)
    result["Links"]["D6"].number_format = '0" Gbps"'
    topology = read("t.xlsx", saved(result))
    expected = [("1", "2", Fraction(9, 8)), ("1", "x", 10_000), ("2", "x", Fraction(5, 2))]
    assert (links(topology), said(topology)) == (expected, "")


def test_the_sheet_with_links_is_found_whatever_the_files_name(read):
    matrix = [["Gbps", "p", "q", "r"], ["p", None, 1, 2], ["q"], ["r"]]
    topology = read("download", saved(book(Notes=[["Read", "me"]], Net=matrix)))
    assert (links(topology), said(topology)) == ([("p", "q", 1000), ("p", "r", 2000)], "")


def test_of_several_such_sheets_the_first_is_read_unless_chosen(read):
    data = saved(book(Now=TABLE, Later=[TABLE[0], ["a", "b", 99]]))
    assert "only the sheet 'Now' is read, not 'Later'" in said(read("t.xlsx", data))
    later = read("t.xlsx", data, sheet="later")
    assert (links(later), said(later)) == ([("a", "b", 99)], "")
    with pytest.raises(BrpError, match="no sheet 'x'; there are Now, Later"):
        read("t.xlsx", data, sheet="x")


def test_a_wrong_size_in_the_file_loses_no_rows(read):
    data = repacked(saved(book(S=TABLE)), lambda xml: xml.replace(b"A1:C2", b"A1:A1"))
    assert links(read("t.xlsx", data)) == [("a", "b", 40)]


def test_an_error_names_the_sheet_and_row(read):
    with pytest.raises(BrpError, match=r"t\.xlsx\[S\]:3: .*'#N/A' is not a capacity"):
        read("t.xlsx", saved(book(S=[*TABLE, ["b", "c", "#N/A"]])))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda xml: xml + b" " * 2**20, "unpacks to more than the limit of 1 MiB"),
        (lambda xml: b'<!DOCTYPE w [<!ENTITY a "b">]>' + xml, "entity declarations"),
        (lambda xml: xml.replace(b'r="2"', b'r="9999999999"'), "limit of 1,000 cells"),
        (lambda xml: xml[:-30], "not a readable xlsx workbook"),
    ],
)
def test_bombs_and_damage_are_refused(read, monkeypatch, change, message):
    monkeypatch.setattr(workbook, "MAX_UNPACKED_BYTES", 2**20)
    monkeypatch.setattr(workbook, "MAX_CELLS", 1000)
    with pytest.raises(BrpError, match=message):
        read("t.xlsx", repacked(saved(book(S=TABLE)), change))


@pytest.mark.parametrize(
    ("member", "what"), [("content.xml", "an OpenDocument file"), ("t.csv", "a zip archive")]
)
def test_other_archives_are_refused_by_name(read, member, what):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(member, "x")
    with pytest.raises(BrpError, match=f"this is {what}"):
        read("t.xlsx", file.getvalue())
