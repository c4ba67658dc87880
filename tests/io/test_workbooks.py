"""A workbook's text is what a spreadsheet shows, and its stored numbers are never regrouped."""

import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from matrices import read
from openpyxl.xml.constants import SHARED_STRINGS, SHEET_MAIN_NS

from signwise import InputError
from signwise.io.text.label_tables import read_table
from signwise.io.text.row_reader import Rows
from signwise.report.xlsx import write_sheets


def workbook(path, rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path)
    return path


def with_shared_string(path, stored):
    """One cell whose text lies in the table of shared strings, as Excel saves it."""
    listed = f'<Override PartName="/xl/texts.xml" ContentType="{SHARED_STRINGS}"/></Types>'
    cell = f'<worksheet xmlns="{SHEET_MAIN_NS}"><sheetData><row><c t="s"><v>0</v></c></row>'
    with zipfile.ZipFile(workbook(io.BytesIO(), [])) as empty:
        parts = {name: empty.read(name).decode() for name in empty.namelist()}
    types = parts["[Content_Types].xml"].replace(SHARED_STRINGS, "unused")
    parts["[Content_Types].xml"] = types.replace("</Types>", listed)
    parts["xl/texts.xml"] = f'<sst xmlns="{SHEET_MAIN_NS}"><si><t>{stored}</t></si></sst>'
    parts["xl/worksheets/sheet1.xml"] = cell + "</sheetData></worksheet>"
    with zipfile.ZipFile(path, "w") as filled:
        for name, text in parts.items():
            filled.writestr(name, text)
    return path


@pytest.mark.parametrize(
    ("stored", "shown"),
    [
        ("taxol_x000D_\n", "taxol"),
        ("a_x000d_b", "a\rb"),
        ("tile_x005F_x0009_y2", "tile_x0009_y2"),
        ("_xD83D__xDE00_", "\N{GRINNING FACE}"),
        ("tile_x09_", "tile_x09_"),
    ],
)
def test_escapes_are_decoded_once(tmp_path, stored, shown):
    rows = Rows(with_shared_string(tmp_path / "in.xlsx", stored))
    assert list(rows) == rows.worksheets()["Sheet"] == [(1, [shown])]


@settings(max_examples=10)
@given(st.lists(st.text() | st.sampled_from(["\r", "\x01", "_x000D_", "_x005F"])).map("".join))
@example(text="_x0041\x1f")
def test_the_labels_of_our_own_workbooks_read_back(tmp_path, text):
    write_sheets({"one": pd.DataFrame({"label": [f"<{text}>"]})}, tmp_path / "out.xlsx")
    assert list(read_table(tmp_path / "out.xlsx").texts("label")) == [f"<{text}>"]


@pytest.mark.parametrize("grouped", ["2.275", "2,275"])
def test_counts_that_are_grouped_as_text_are_thousands(tmp_path, caplog, grouped):
    path = workbook(tmp_path / "in.xlsx", [["id", "a", "b"], ["x", grouped, 929], ["y", 41, "7"]])
    assert read(path, counts=True).values.tolist() == [[2275, 929], [41, 7]]
    assert "It is read as thousands" in caplog.text


def test_a_point_is_doubted_in_text_and_never_in_a_stored_number(tmp_path, caplog):
    above = [["id", "a", "b"], *[["x", 3, 929]] * 600]
    for rows in (above, above[:2]):
        path = workbook(tmp_path / "in.xlsx", [*rows, ["1.100", 41, 1.755]])
        np.testing.assert_array_equal(read(path, counts=True).values[-1], [41, 1.755])
    assert not caplog.text
    with pytest.raises(InputError, match=r"point in '1\.755' could mark"):
        read(workbook(tmp_path / "in.xlsx", [*above, ["y", 41, "1.755"]]), counts=True)
