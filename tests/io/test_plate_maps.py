import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from signwise import InputError
from signwise.io.screens.sheets.metadata import Metadata

DRUG, DOSE = "1,2\nA,a,b\nB,c,\n", "1,2\nA,1,10\nB,0.5,\n"
OTHER = "1,2\nA,x,\nB,,y\n"
ONE = [("A01", "a"), ("A02", "b"), ("B01", "c")]
WITH_DOSES = [("A01", "a", "1"), ("A02", "b", "10"), ("B01", "c", "0.5")]
TWO = [(well, "P1", drug) for well, drug in ONE] + [("A01", "P2", "x"), ("B02", "P2", "y")]


def read(path, expected=("drug", "dose")):
    table = Metadata(path, None, expected).table
    return list(table.cells), list(zip(*map(table.texts, table.cells), strict=True))


def workbook(path, merged=None, **sheets):
    book = openpyxl.Workbook()
    for name, text in sheets.items():
        sheet = book.create_sheet(name)
        for line in text.splitlines():
            sheet.append(
                [int(cell) if cell.isdigit() else cell or None for cell in line.split(",")]
            )
        if merged:
            sheet.merge_cells(merged)
    book.save(path)
    return path


@pytest.mark.parametrize(
    ("text", "columns", "rows"),
    [
        (f"drug,{DRUG}", ["well", "drug"], ONE),
        (f",{DRUG}", ["well", "drug"], ONE),
        (
            "drug,1,2,3\nA,x,1,2\nB,A,,\nC,B,,\n",
            ["well", "drug"],
            [("A01", "x"), ("A02", "1"), ("A03", "2"), ("B01", "A"), ("C01", "B")],
        ),
        (DRUG, ["well", "drug"], ONE),
        (f"Screen of 3 May\n\nRow,{DRUG}", ["well", "drug"], ONE),
        (f"compound,{DRUG}", ["well", "compound"], ONE),
        (f"drug,{DRUG},,\ndose,{DOSE}", ["well", "drug", "dose"], WITH_DOSES),
        (f"drug:\n,{DRUG}dose:\n,{DOSE}", ["well", "drug", "dose"], WITH_DOSES),
        ("drug,1,2,,dose,1,2\nA,a,b,,A,1,10\nB,c,,,B,0.5,\n", ["well", "drug", "dose"], WITH_DOSES),
        (f"P1,{DRUG}\nP2,{OTHER}", ["well", "plate", "drug"], TWO),
        (f"P1\ndrug,{DRUG}\nP2\ndrug,{OTHER}", ["well", "plate", "drug"], TWO),
        ("drug,02,03\nb,NA,\nc,,007\n", ["well", "drug"], [("B02", "NA"), ("C03", "007")]),
        ("id,1,2,drug\nA,0,0,a\nB,0,0,b\n", ["id", "1", "2", "drug"], [(*"A00a",), (*"B00b",)]),
    ],
)
def test_grids_in_text(tmp_path, text, columns, rows):
    (tmp_path / "map.csv").write_text(text)
    assert read(tmp_path / "map.csv") == (columns, rows)


def test_grids_on_worksheets(tmp_path, caplog):
    path = tmp_path / "map.xlsx"
    assert read(workbook(path, drug=f",{DRUG}", dose=f",{DOSE}"))[1] == WITH_DOSES
    assert read(workbook(path, Notes="by hand", P1=f"drug,{DRUG}", P2=f"drug,{OTHER}"))[1] == TWO
    names = read(workbook(path, liver=f",{DRUG}", lung=f",{OTHER}"))[1]
    assert {plate for _, plate, _ in names} == {"liver", "lung"}
    merged = read(workbook(path, "B2:B3", Sheet1="drug,1,2\nA,a,b\nB,,c"))[1]
    assert merged == [("A01", "a"), ("A02", "b"), ("B01", "a"), ("B02", "c")]
    assert not caplog.text
    table = workbook(path, samples="well,drug\nA1,p\nA2,q", drawing=f"drug,{DRUG}")
    assert read(table)[1] == [("A1", "p"), ("A2", "q")]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"drug,{DRUG}\ndrug,{OTHER}", "cannot be told apart"),
        (f"drug,{DRUG}B,d,e\n", "line 4: row B .* repeats"),
        ("drug,1,2\nA,2,4-D,b\nB,c,d\n", "line 2: 'b' lies beyond"),
    ],
)
def test_a_doubtful_grid_is_refused(tmp_path, text, cause):
    (tmp_path / "map.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read(tmp_path / "map.csv")


@settings(max_examples=15)
@given(
    shape=st.sampled_from([(2, 3), (8, 12), (32, 48)]),
    labels=st.lists(st.sampled_from(["A", "B", "C", "1", "2", "3", "DMSO", ""]), min_size=1),
    separator=st.sampled_from(",;\t"),
)
def test_any_labels_land_in_their_wells(tmp_path, shape, labels, separator):
    letters = [*"ABCDEFGHIJKLMNOPQRSTUVWXYZ", *(f"A{last}" for last in "ABCDEF")][: shape[0]]
    numbers, labels = range(1, shape[1] + 1), ["x", *labels]
    wells = [f"{letter}{number:02}" for letter in letters for number in numbers]
    drug = {well: labels[i % len(labels)] for i, well in enumerate(wells)}
    lines = [["drug", *map(str, numbers)]]
    lines += [[letter, *(drug[f"{letter}{n:02}"] for n in numbers)] for letter in letters]
    (tmp_path / "map.txt").write_text("\n".join(map(separator.join, lines)))
    assert read(tmp_path / "map.txt")[1] == [pair for pair in drug.items() if pair[1]]
