"""A table that is read at once gives what it gives row by row: values, warnings and refusals."""

import csv
import gzip
import logging
from collections import defaultdict
from contextlib import contextmanager
from decimal import Decimal
from unittest.mock import patch

import numpy as np
import pandas as pd
import pyarrow as arrow
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from models.planted import as_scores, low_rank_screen

from signwise import InputError
from signwise.calling.inputs import external
from signwise.io.stored.scores import Scores
from signwise.io.text import chunk_splitter, label_tables, lazy_columns, number_tables
from signwise.io.text.numbers import parse_number, plain_numbers
from signwise.io.text.row_reader import Rows, stored_text

NUMBERS = ["1", "0", "-0.0", "929", "2.275", "2.920", "1e-3", "+.5", "7.", "NA", "", "-Inf", " 3 "]
ODD_NUMBERS = ["1200", "0012", "1,250", "0,5", "1 000", "1_0", "\u22121", "infinity", "1e999", "x"]
NAMES = ["a", "b c", " a", "NA", "", "1.10", "µM\xa0", "x,y", "x;y", 'say "c"', '"', "a\tb", "id"]
SLIPS = [
    '"',
    '""',
    ' "a"',
    "\n",
    "\r",
    "\r\n",
    " \n",
    "\ufeff",
    "\x1a",
    "\x85",
    ",",
    ";",
    "\t",
    "#",
    " ",
    "\0",
]


@contextmanager
def at_once(chunk=2**18):
    with (
        patch.object(chunk_splitter, "_FEW_CELLS", 0),
        patch.object(chunk_splitter, "_CHUNK", chunk),
    ):
        yield


@contextmanager
def row_by_row():
    with (
        patch.object(chunk_splitter, "may_use_arrow", lambda: False),
        patch.object(lazy_columns.Cells, "numbers", lambda *_: None),
    ):
        yield


def outcome(work):
    """The result or the refusal, and the warnings."""
    with patch.object(logging.Logger, "warning") as warning:
        try:
            return work(), warning.call_args_list
        except InputError as error:
            return str(error), warning.call_args_list


def described(table):
    with np.errstate(over="ignore"):
        numbers = [outcome(lambda c=c: table.numbers(c).tobytes()) for c in table.cells]
    labels = {name: (list(c.categories), list(c.codes)) for name, c in table.cells.items()}
    return table.header, table.lines.tolist(), table.usual_mark, numbers, labels


def as_table(source, header=True):
    return described(label_tables.read_table(source, header=header))


def as_grid(path, counts=False, named=True):
    rows = Rows(path)
    grid = number_tables.read_grid(
        rows,
        *label_tables.split_header(rows),
        is_text=lambda at, _: (at == 0 and named) or None,
        advice="",
        treated_as_counts=counts,
    )
    return described(grid.text), grid.titles, grid.values.shape, grid.values[:].tobytes()


def assert_agree(work, chunk=2**18):
    with row_by_row():
        expected = outcome(work)
    with at_once(chunk):
        assert outcome(work) == expected


@st.composite
def texts(draw):
    separator, end = draw(st.sampled_from(",;\t| ")), draw(st.sampled_from(["\n", "\r\n", "\r"]))
    numbers = draw(st.lists(st.sampled_from(NUMBERS * 4 + ODD_NUMBERS), min_size=1, max_size=5))
    if separator == ";" and draw(st.booleans()):
        numbers = [text.replace(".", ",") for text in numbers]
    header, quote_all = ["id", "u", "v"], draw(st.booleans())
    row = st.tuples(st.sampled_from(NAMES), *[st.sampled_from(numbers)] * 2)
    rows = draw(st.lists(st.one_of(row, st.sampled_from([header, [], ["", " ", ""]])), max_size=9))
    top = draw(st.sampled_from([[header], [["A title"], [], header], [header[1:]]]))

    def cell(text):
        is_quoted = quote_all or separator in text or '"' in text
        return '"' + text.replace('"', '""') + '"' if is_quoted else text

    lines = [*top, *draw(st.lists(row, min_size=2, max_size=4)), *rows]
    text = end.join(separator.join(map(cell, own)) for own in lines) + end * draw(st.integers(0, 2))
    for slip in draw(st.lists(st.sampled_from(SLIPS), max_size=1)):
        at = len(text) - draw(st.integers(0, len(text)))
        text = text[:at] + slip + text[at:]
    return text


@settings(max_examples=150)
@given(
    text=texts(),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    packed=st.booleans(),
    chunk=st.sampled_from([1, 30, 1000]),
    flag=st.booleans(),
)
@example("id\tu\na\t5\nb\t0012\nc\t2.275\n", "utf-8", False, 1000, False)
@example('id,u\na,5\n"b\nc",6\nd,x\n', "utf-8", False, 1000, True)
@example('id,u\na,5\nb"c,d",6\n', "utf-8", False, 1000, True)
@example("id,u\na,5\n\ufeffid,u\nb,6\x1a", "utf-8", False, 1000, True)
@example('id u v\na 5 6\nb  7\n"c" "" 8\n', "utf-8", False, 1000, True)
@example("id u v\na 5 6\n\t 7 8\n", "utf-8", False, 1000, True)
@example('id\tu\na\t5\n"b\t"\t6\n', "utf-8", False, 1000, True)
@pytest.mark.slow
def test_text(tmp_path, text, encoding, packed, chunk, flag):
    path, content = tmp_path / "table", text.encode(encoding, errors="replace")
    path.write_bytes(gzip.compress(content) if packed else content)
    assert_agree(lambda: as_table(path, header=flag), chunk)
    assert_agree(lambda: as_grid(path, counts=flag, named=not packed), chunk)


COLUMNS = [
    (st.floats(), "f8"),
    (st.floats(width=32), "f4"),
    (st.floats(width=16), "f2"),
    (st.integers(-(2**63), 2**63 - 1), "i8"),
    (st.none() | st.integers(0, 9), "Int32"),
    (st.none() | st.floats(-9, 9, width=32), "Float32"),
    (st.booleans(), bool),
    (st.none() | st.sampled_from(NUMBERS), object),
    (st.none() | st.sampled_from(NUMBERS + ODD_NUMBERS), "string"),
    (st.none() | st.sampled_from([*NAMES, "c0", "a\0b"]), object),
    (st.none() | st.sampled_from(NAMES), "category"),
    (st.sampled_from([0.5, 2.0]), "category"),
    (st.sampled_from([None, Decimal("1.50")]), object),
    (st.sampled_from([None, "2024-01-02"]), "datetime64[ns]"),
]


@st.composite
def frames(draw):
    kinds = draw(st.lists(st.sampled_from(COLUMNS), min_size=1, max_size=3))
    return pd.DataFrame(
        {
            f"c{i}": pd.Series(draw(st.lists(values, min_size=4, max_size=4)), dtype=dtype)
            for i, (values, dtype) in enumerate(kinds)
        }
    )


@settings(max_examples=60)
@given(frame=frames(), header=st.booleans())
@example(pd.DataFrame({"c0": ["a", "c0", " ", "b"]}), True)
@pytest.mark.slow
def test_frames_and_parquet(tmp_path, frame, header):
    frame.to_parquet(tmp_path / "table")
    assert_agree(lambda: as_table(tmp_path / "table", header))
    assert_agree(lambda: as_grid(tmp_path / "table", named=header))
    if "f2" not in list(frame.dtypes):  # pandas has no index of that type.
        assert_agree(lambda: as_table(frame))


@settings(max_examples=300)
@given(
    cells=st.lists(st.text("019.,eE+- naifx()", max_size=5) | st.floats().map(str), max_size=3),
    mark=st.sampled_from(".,"),
)
def test_numbers_at_once_are_the_numbers_one_by_one(cells, mark):
    if (found := plain_numbers(arrow.array(cells, arrow.large_string()), mark)) is not None:
        assert list(map(repr, found.tolist())) == [repr(parse_number(c, mark)) for c in cells]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sep": "\t", "na_rep": "NA", "compression": "gzip"},
        {"sep": ";", "decimal": ",", "lineterminator": "\r\n", "encoding": "utf-8-sig"},
        {"quoting": csv.QUOTE_NONNUMERIC, "index_label": False},
        {"sep": " ", "quoting": csv.QUOTE_NONNUMERIC, "na_rep": "NA"},
        None,
    ],
)
def test_what_programs_write_is_read_at_once(tmp_path, options):
    values, path = np.random.default_rng(0).standard_normal((4000, 2)), tmp_path / "table"
    values[::7, 1] = np.nan
    frame = pd.DataFrame(values, [f'1,2-"d"; {i} µM' for i in range(4000)], ["u", "v"])
    frame.to_parquet(path) if options is None else frame.to_csv(path, **options)
    with patch.object(label_tables, "_collect_rows", side_effect=AssertionError):
        assert as_grid(path)[-1] == values.tobytes()
        read = [label_tables.read_table(source) for source in (path, frame, frame.astype(str))]
    with patch.object(label_tables, "parse_number", side_effect=AssertionError):
        for table in read:
            assert list(table.texts(table.find("1", ""))) == list(frame.index)
            np.testing.assert_array_equal(table.numbers("v"), values[:, 1].astype(np.float32))


def test_a_line_may_end_before_untitled_notes(tmp_path):
    (tmp_path / "table").write_text("id,u,\na,1,odd\nb,2\nc,3,\n")
    text, _, _, values = as_grid(tmp_path / "table")
    assert text[-1]["column 2"] == (["odd"], [0, -1, -1])
    assert np.frombuffer(values).tolist() == [1, 2, 3]


def test_single_precision_in_parquet_is_read_as_it_is_spelt():
    values = np.random.default_rng(0).integers(2**32, size=20_000, dtype=np.uint32).view("f4")
    with np.errstate(invalid="ignore"):
        expected = [parse_number(stored_text(value), ".") for value in values]
    np.testing.assert_array_equal(lazy_columns.ParquetColumn(values).as_spelt(), expected)


@pytest.fixture(scope="module")
def scores():
    drug, dose = np.indices((2, 2)).reshape(2, -1)
    conditions = pd.DataFrame({"drug": np.array(["a", "b|c"])[drug], "dose": 10.0**dose})
    return Scores.open(as_scores(low_rank_screen(2, 4, 3)[0], conditions))


@given(
    rows=st.lists(
        st.tuples(
            st.sampled_from(["a", "b|c", "a", "b|c", "d", None]),
            st.sampled_from(["1", "10", "10.0", "7", None]),
            st.integers(0, 3),
            st.sampled_from([0.5, -2.0, np.inf, np.nan]),
        ),
        min_size=1,
        max_size=6,
    ),
    form=st.sampled_from(["frame", "to_csv", "to_parquet"]),
)
def test_estimates_land_where_their_rows_say(tmp_path, scores, rows, form):
    genes = [*scores.var.index, "other"]
    rows = [(drug, dose, genes[gene], value) for drug, dose, gene, value in rows]
    source = frame = pd.DataFrame(rows, columns=["drug", "dose", "gene", "estimate"])
    if form != "frame":
        getattr(frame, form)(source := tmp_path / "table", index=False)

    def read():
        return external.read(scores, source, "e", external.Columns(None, None))[0].tobytes()

    assert_agree(read)
    own = [(str(drug), float(dose)) for drug, dose in scores.conditions[["drug", "dose"]].values]
    given_values = defaultdict(set)
    for drug, dose, gene, value in rows:
        if (condition := (drug, float(dose or 0))) in own and gene != "other":
            given_values[own.index(condition), genes.index(gene)].add(str(value))
    expected = np.full((4, 3), np.nan, np.float32)
    for at, values in given_values.items():
        expected[at] = float(min(values))
    with at_once():
        found = outcome(read)[0]
    if any(len(values) > 1 for values in given_values.values()):
        assert "different values" in found
    elif given_values or not isinstance(found, str):
        assert found == expected.tobytes()
    else:
        assert "names no" in found
        assert "It has ;" not in found


@pytest.mark.parametrize("writer", ["to_csv", "to_parquet"])
def test_the_limit_on_cells_holds(tmp_path, monkeypatch, writer):
    monkeypatch.setattr(label_tables, "MOST_TABLE_CELLS", 19)
    getattr(pd.DataFrame({"u": range(10), "v": "a"}), writer)(tmp_path / "table", index=False)
    with at_once(), pytest.raises(InputError, match="has over 19 cells"):
        label_tables.read_table(tmp_path / "table")


def test_trimming_removes_what_python_removes():
    assert set(chunk_splitter._SPACES) == set(filter(str.isspace, map(chr, range(0x110000))))


def test_a_dataframes_lists_are_spelt_as_text():
    table = label_tables.read_table(pd.DataFrame({"guides": [["a", "b"], None, {"c": 1}]}))
    assert list(table.texts("guides")) == ["['a', 'b']", "", "{'c': 1}"]
