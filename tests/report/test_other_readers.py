"""Our tables have the types and the layout that R and spreadsheets need."""

import io
import re
import zipfile
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from signwise.calling.q_values import rounded_up
from signwise.io.text.escaping import write_tsv_parts
from signwise.report import xlsx


def lines(table):
    write_tsv_parts([table], stream := io.BytesIO())
    return [line.split("\t") for line in stream.getvalue().decode().splitlines()[1:]]


def test_yes_and_no_are_spelt_as_r_reads_them():
    labels = pd.Categorical(["True", "False"])
    table = pd.DataFrame({"condition_id": labels, "toxic": labels, "active": [True, False]})
    table["checked"], table["name"] = pd.array([None, True]), pd.Categorical(["True", "Maybe"])
    before = table.copy()
    assert lines(table) == [
        ["True", "TRUE", "TRUE", "", "True"],
        ["False", "FALSE", "FALSE", "TRUE", "Maybe"],
    ]
    pd.testing.assert_frame_equal(table, before)


@given(st.lists(st.tuples(st.integers(1000, 10_000), st.integers(4, 32)), min_size=1))
def test_a_q_value_is_printed_with_its_four_digits(parts):
    meant = [Decimal(digits).scaleb(-places) for digits, places in parts]
    stored = np.append(rounded_up(np.array(meant, float)), np.float32([0, np.nan]))
    *printed, zero, missing = (cell for [cell] in lines(pd.DataFrame({"q_value": stored})))
    assert (list(map(Decimal, printed)), zero, missing) == (meant, "0", "")


def test_numbers_with_gaps_stay_numbers_in_a_workbook(tmp_path):
    table = pd.DataFrame({"hours": [6, None], "dose": [None, 0.5], "kept": [True, None]})
    xlsx.write_sheets({"one": table.convert_dtypes()}, tmp_path / "out.xlsx")
    _, *rows = openpyxl.load_workbook(tmp_path / "out.xlsx").active.values
    assert rows == [(6, None, True), (None, 0.5, None)]


def test_every_cell_has_its_address_and_only_outer_spaces_are_marked(tmp_path):
    table = pd.DataFrame({"a": ["x/y & z", " x", ""], "b": [1.5, np.nan, 2]})
    table.attrs[xlsx.FOOTNOTE] = "Cut short!"
    xlsx.write_sheets({"one": table}, tmp_path / "out.xlsx")
    with zipfile.ZipFile(tmp_path / "out.xlsx") as book:
        sheet = book.read("xl/worksheets/sheet1.xml").decode()
    addresses = [column + row for row in "1234" for column in "AB"]
    assert re.findall(r'<c\b(?: r="(\w+)")?', sheet) == [*addresses, "A5"]
    assert re.findall(r'xml:space="preserve">([^<]*)', sheet) == [" x"]
