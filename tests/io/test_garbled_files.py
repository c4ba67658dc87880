import gzip
from functools import cache
from io import BytesIO

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from screens import DESIGN, cells, gct_text

import signwise
from signwise import InputError
from signwise.io.screens.sheets.metadata import Metadata

SCREEN = cells(n=16, genes=3)
OPTIONS = DESIGN | {"min_cells": 1}
SCORES = signwise.zscore(SCREEN, **OPTIONS)
JUNK = [b"", b"\t", b"\n", b'"', b",", b";", b" ", b"\0", b"\xff", b"9" * 30, b"-", b"e", b"#"]
ESTIMATES = b"condition_id,gene,estimate\na,g0,1.5\na,g1,-2\nb,g0,0.5\n"
COMPOUNDS = b"name,dose,u\na,0.5,1\nb,10,2\nc,3,4\n"
PLATE_MAP = b"drug,1,2,3\nA,a,b,c\nB,d,,e\n\ndose,1,2,3\nA,1,2,3\nB,4,,5\n"
STAR = b"N_unmapped\t9\t9\t9\nN_noFeature\t5\t8\t6\ng0\t7\t0\t7\ng1\t3\t1\t2\n"
SALMON = b"Name\tLength\tEffectiveLength\tTPM\tNumReads\nt0\t9\t8.5\t1.5\t7.000\n"


@cache
def wide(writer):
    buffer = BytesIO()
    getattr(SCREEN.obs.join(SCREEN.to_df()), writer)(buffer)
    return buffer.getvalue()


def as_matrix(path):
    return signwise.zscore(path, **OPTIONS)


def estimates(path):
    """The values that were read, of which an accepted file must give at least one."""
    values = signwise.evaluate(SCORES, path, holdout="r2").fits[0].estimate
    return values[~np.isnan(values)]


USES = {
    "gct": (lambda: gct_text(SCREEN).encode(), as_matrix),
    "csv": (lambda: wide("to_csv"), as_matrix),
    "xlsx": (lambda: wide("to_excel"), as_matrix),
    "parquet": (lambda: wide("to_parquet"), as_matrix),
    "info": (lambda: wide("to_csv"), signwise.info),
    "metadata": (lambda: wide("to_csv"), lambda p: signwise.zscore(SCREEN, **OPTIONS, metadata=p)),
    "plate map": (lambda: PLATE_MAP, lambda p: Metadata(p, None, ["drug"]).table.lines),
    "STAR": (lambda: STAR, signwise.info),
    "salmon": (lambda: SALMON, signwise.info),
    "genes": (lambda: b"gene\ng0\ng2\n", lambda p: signwise.zscore(SCREEN, **OPTIONS, genes=p)),
    "compounds": (lambda: COMPOUNDS, lambda p: signwise.embed(SCORES, compounds=p, log="dose")),
    "vectors": (lambda: COMPOUNDS, lambda p: signwise.embed(SCORES, vectors=p)),
    "estimates": (lambda: ESTIMATES, estimates),
}


def sound_result(use, folder):
    content, read = USES[use]
    (folder / "garbled").write_bytes(content())
    return read(folder / "garbled")


def same(first, second):
    if hasattr(first, "X"):
        return np.array_equal(first.X, second.X)
    return np.array_equal(first, second)


@pytest.mark.parametrize("use", USES)
@example(edits=[], kept=1, packed=True)
@given(
    edits=st.lists(
        st.tuples(st.floats(0, 1), st.integers(0, 4), st.sampled_from(JUNK)), max_size=4
    ),
    kept=st.just(1) | st.floats(0.01, 1),
    packed=st.booleans(),
)
@pytest.mark.slow
def test_a_garbled_file_gives_a_result_or_a_refusal(tmp_path, use, edits, kept, packed):
    content, read = USES[use]
    data = content()
    for where, length, inserted in edits:
        at = int(where * len(data))
        data = data[:at] + inserted + data[at + length :]
    is_changed = data != content() or kept < 1
    data = gzip.compress(data) if packed else data
    (tmp_path / "garbled").write_bytes(data[: int(kept * len(data))])
    try:
        result = read(tmp_path / "garbled")
    except InputError as refusal:
        assert "garbled" in str(refusal)
        assert is_changed, "the sound file was refused"
    else:
        assert len(result) > 0
        if not is_changed:
            assert same(result, sound_result(use, tmp_path))
