"""Each counter's files give the scores of the plain table of counts."""

import gzip
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from screens import DESIGN, assert_same_scores, cells

import signwise
from signwise import InputError
from signwise.io.screens.formats import open_screen
from signwise.io.screens.screen import ReadOptions
from signwise.io.screens.sheets.spellings import short_name
from signwise.scoring.reading.slabs import Handle

SCREEN = cells(n=12, genes=6, drugs=["a"])
SCREEN.var_names = [f"gene{i}" for i in range(6)]
OPTIONS = DESIGN | {"method": "robust", "log_cpm": True, "metadata": SCREEN.obs}
EXPECTED = signwise.zscore(SCREEN, **OPTIONS)
STAR = "".join(
    f"N_{why}\t90\t80\t70\n" for why in ("unmapped", "multimapping", "noFeature", "ambiguous")
)
FEATURECOUNTS = (
    '# Program:featureCounts v2; Command:"featureCounts" "-a"\nGeneid Chr Start End Strand Length'
)
# The file's name, what stands above the genes, a gene's line, and what stands below them.
FILES = {
    "HTSeq": ("{}.counts", "", "{gene} {n}", "__no_feature 900\n__ambiguous 7\n"),
    "HTSeq with names": ("{}_htseq.txt.gz", "", "{gene} N{gene} {n}", "__no_feature  900\n"),
    "HTSeq with chromosomes": ("{}.txt", "", "{gene} 1 {n}", "__no_feature  900\n"),
    "HTSeq with both": ("{}.txt", "", "{gene} N{gene} 2 {n}", "__no_feature   900\n"),
    "STAR": ("star/{}ReadsPerGene.out.tab", STAR, "{gene} {n} 3 4", ""),
    "GDC": (
        "{}.tsv",
        "# gene-model: v36\ngene_id gene_name unstranded stranded_first stranded_second tpm\n"
        "N_unmapped  9 9 9 \n",
        "{gene} x {n} 3 4 0.5",
        "",
    ),
    "featureCounts": ("{}.txt", FEATURECOUNTS + " Aligned.out.bam\n", "{gene} 1 5 9 + 4 {n}", ""),
    "salmon": (
        "{}/quant.sf",
        "Name Length EffectiveLength TPM NumReads\n",
        "{gene} 9 8.5 1.5 {n}.000",
        "",
    ),
    "kallisto": (
        "{}/abundance.tsv",
        "target_id length eff_length est_counts tpm\n",
        "{gene} 9 8 {n} 1",
        "",
    ),
    "RSEM": (
        "{}.genes.results",
        "gene_id transcript_id(s) length effective_length expected_count TPM FPKM\n",
        "{gene} t1,t2 9.00 8.00 {n}.00 1.00 2.00",
        "",
    ),
    "two columns": ("GSM1_{}_liver.txt", "gene_id count\n", "{gene} {n}", ""),
}


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, above, line, below):
    paths = [Path(name.format(sample)) for sample in SCREEN.obs_names]
    for path, counts in zip(paths, SCREEN.X.astype(int), strict=True):
        genes = zip(SCREEN.var_names, counts, strict=True)
        text = above + "".join(line.format(gene=gene, n=n) + "\n" for gene, n in genes) + below
        data = text.replace(" ", "\t").encode()
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(gzip.compress(data) if path.suffix == ".gz" else data)
    return paths


@pytest.mark.parametrize("counter", FILES)
@pytest.mark.slow
def test_one_file_for_each_sample(counter, caplog):
    paths = write(*FILES[counter])
    assert_same_scores(signwise.zscore(paths[::-1], **OPTIONS), EXPECTED)
    by_path = SCREEN.obs.set_axis([str(path.absolute()) for path in paths])
    assert_same_scores(signwise.zscore(paths, **OPTIONS | {"metadata": by_path}), EXPECTED)
    assert caplog.text.count("summary row") in (0, 2)
    assert "several inputs" not in caplog.text


@pytest.mark.parametrize("per_file", [1, 2, 12])
@pytest.mark.parametrize("attributes", [["chromosome"], ["name", "chromosome"]])
def test_htseqs_header_leaves_the_attributes_untitled(caplog, attributes, per_file):
    genes = pd.DataFrame({"name": [*"abcdef"], "chromosome": [*"11122X"]}, SCREEN.var_names)
    counts = SCREEN.to_df().T.astype(int)
    counts.loc["__no_feature"] = 900
    paths = []
    for start in range(0, 12, per_file):
        own = counts.iloc[:, start : start + per_file]
        header = [""] * len(attributes) + list(own)
        paths.append(f"{own.columns[0]}.tsv")
        genes[attributes].reindex(own.index).join(own).to_csv(paths[-1], sep="\t", header=header)
    assert_same_scores(signwise.zscore(paths, **OPTIONS), EXPECTED)
    assert "without a title" not in caplog.text


def test_htseqs_samples_without_a_header_are_not_taken_for_attributes():
    paths = write("{}.txt", "", "{gene} 1 5 {n}", "__no_feature  900 900\n")
    with pytest.raises(InputError, match="If it has no header"):
        signwise.zscore(paths, **OPTIONS)


def test_folders_and_workers():
    folders = [path.parent for path in write(*FILES["salmon"])]
    assert_same_scores(signwise.zscore(folders, **OPTIONS), EXPECTED)
    for path in (folders[0], write(*FILES["HTSeq"])[0]):
        with open_screen(path, ReadOptions()) as screen:
            assert screen.seekable
            sent = pickle.loads(pickle.dumps(Handle(screen.matrix, path, ReadOptions())))
        with sent.open() as matrix:
            np.testing.assert_array_equal(matrix.read(0, 1), SCREEN.X[:1])


def test_a_stranded_library_is_noticed_and_its_column_can_be_chosen(caplog):
    paths = write("{}_ReadsPerGene.out.tab", STAR, "{gene} 5{n} 0 {n}", "")
    signwise.zscore(paths, **OPTIONS)
    assert caplog.text.count("add `layer='reverse'`") == 1
    assert_same_scores(signwise.zscore(paths, **OPTIONS, layer="reverse"), EXPECTED)


def test_a_file_that_the_sheet_lacks_is_left_out_by_name(caplog):
    paths = write(*FILES["HTSeq"])
    Path("c1_again.counts").write_bytes(paths[0].read_bytes())
    assert_same_scores(signwise.zscore([*paths, "c1_again.counts"], **OPTIONS), EXPECTED)
    assert "Not there: 'c1_again" in caplog.text


def test_wells_in_a_folder_for_each_plate():
    sheet = SCREEN.obs.assign(
        plate=np.repeat(["p1", "p2"], 6), well=[f"A{i}" for i in range(6)] * 2
    )
    paths = [Path(plate, f"{well}.txt") for plate, well in sheet[["plate", "well"]].to_numpy()]
    for old, new in zip(write(*FILES["HTSeq"]), paths, strict=True):
        new.parent.mkdir(exist_ok=True)
        old.rename(new)
    scores = signwise.zscore(paths, **OPTIONS | {"metadata": sheet.reset_index(drop=True)})
    assert_same_scores(scores, EXPECTED)


@pytest.mark.parametrize(
    ("line", "cause"), [("gene9\tmany", "line 9 has 'many'"), ("gene9", "line 9 has 1")]
)
def test_a_broken_count_file_is_named(line, cause):
    paths = write(*FILES["HTSeq"])
    paths[3].write_text(paths[3].read_text() + line)
    with pytest.raises(InputError, match=f"c3.counts .*{cause}"):
        signwise.zscore(paths, **OPTIONS)


@pytest.mark.parametrize(
    ("counts", "values"),
    [
        ("1.500 77", [1500, 77]),
        ("1,500 77", [1500, 77]),
        ("1.500 7.250", [1.5, 7.25]),
        ("1.5 77", [1.5, 77]),
        ("1.500 7700", [1.5, 7700]),
    ],
)
def test_counts_that_a_spreadsheet_has_grouped(counts, values):
    Path("s.txt").write_text("".join(f"g{i}\t{n}\n" for i, n in enumerate(counts.split())))
    with open_screen("s.txt", ReadOptions()) as screen:
        np.testing.assert_array_equal(screen.matrix.read(0, 1), [values])


@given(
    counts=st.lists(
        st.sampled_from(["0", "7", "1500", "1.500", "0.25", "1e3", "NA", "1_0", "-"]),
        min_size=1,
        max_size=5,
    ),
    header=st.sampled_from(["# v1\n\ngene\tcount\n", "Name\tEffectiveLength\tNumReads\n"]),
    end=st.sampled_from(["\n", "\r\n", "\n\n"]),
)
def test_a_plain_file_is_read_as_the_general_reader_would(counts, header, end):
    def read(quote):
        middle = "\t9.5" * header.startswith("Name")
        lines = [f"{quote}g{i}{quote}{middle}\t{n}{end}" for i, n in enumerate(["3", *counts])]
        Path("s.txt").write_text(header + "".join(lines), newline="")
        try:
            with open_screen("s.txt", ReadOptions()) as screen:
                return screen.genes.ids(), str(screen.matrix.read(0, 1).tolist())
        except InputError as refusal:
            return str(refusal)

    assert read("") == read('"')


@pytest.mark.parametrize(
    ("path", "name"),
    [("c/H5.htseq.txt", "H5"), ("S1/star/ReadsPerGene.out.tab", "S1"), ("d0.5.txt", "d0.5")],
)
def test_the_sample_is_named_after_its_file(path, name):
    assert short_name(path) == name


def test_one_measurement_for_each_sample_is_no_count_file():
    SCREEN.to_df()[["gene0"]].rename_axis("id").to_csv("values.csv")
    scores = signwise.zscore("values.csv", **OPTIONS | {"log_cpm": False})
    assert_same_scores(scores, signwise.zscore(SCREEN[:, :1], **OPTIONS | {"log_cpm": False}))


@pytest.mark.parametrize("exons", [1, 30_000])
def test_a_featurecounts_table(exons, caplog):
    lines = [FEATURECOUNTS + "".join(f" bam/{name}.sorted.bam" for name in SCREEN.obs_names)]
    for i, (gene, counts) in enumerate(SCREEN.to_df().astype(int).items()):
        places = [
            ";".join([cell] * (exons if i == 3 else 1)) for cell in ("1", "1000", "1200", "+")
        ]
        lines.append(" ".join([gene, *places, "200", *map(str, counts)]))
    Path("counts.txt").write_text("\n".join(lines).replace(" ", "\t"))
    assert_same_scores(signwise.zscore("counts.txt", **OPTIONS), EXPECTED)
    assert not caplog.text
    with pytest.raises(InputError, match=r"Not there: 'bam/c0\.sorted\.bam'"):
        signwise.zscore(
            "counts.txt", **OPTIONS | {"metadata": SCREEN.obs.rename(index="x{}".format)}
        )


def test_a_mageck_table_with_repeated_names():
    table = SCREEN.to_df().T.set_axis(SCREEN.obs["drug"], axis=1)
    table.insert(0, "Gene", range(6))
    table.rename_axis("sgRNA").to_csv("count.txt", sep="\t")
    options = {"control": "ctrl", "method": "difference", "log_cpm": True}
    expected = signwise.zscore(SCREEN[:, :].copy(), treatment="drug", **options)
    sheet = pd.DataFrame({"sample": ["a", "ctrl"], "drug": ["a", "ctrl"]})
    for design in ({"treatment": "@id"}, {"treatment": "drug", "metadata": sheet}):
        assert_same_scores(signwise.zscore("count.txt", **options, **design), expected)


def featurecounts_table():
    about = {"Chr": 1, "Start": 5, "End": range(90, 96), "Strand": "+", "Length": 4}
    counts = pd.DataFrame(SCREEN.X.T.astype(int), columns=SCREEN.obs_names)
    return counts.assign(Geneid=SCREEN.var_names, **about)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("one_each", [False, True])
def test_the_columns_of_featurecounts_may_come_in_any_order(seed, one_each, tmp_path):
    table, paths = featurecounts_table(), []
    for samples in [[name] for name in SCREEN.obs_names] if one_each else [SCREEN.obs_names]:
        columns = np.random.default_rng(seed).permutation([*table.columns[-6:], *samples])
        paths.append(tmp_path / f"{samples[0]}.txt")
        table[columns].to_csv(paths[-1], sep="\t", index=False)
    assert_same_scores(signwise.zscore(paths, **OPTIONS), EXPECTED)
    with open_screen(paths[0], ReadOptions()) as screen:
        assert screen.matrix.shape == (1 if one_each else 12, 6)


def test_a_table_of_samples_may_say_where_their_guides_lie(tmp_path):
    table = SCREEN.obs.assign(chr="x", start="a", end="b").join(SCREEN.to_df())
    table.to_csv(tmp_path / "wells.csv")
    scores = signwise.zscore(tmp_path / "wells.csv", **OPTIONS | {"metadata": None})
    assert_same_scores(scores, EXPECTED)


def test_counts_are_found_by_their_title_before_other_numbers(tmp_path):
    for name, counts in SCREEN.to_df().astype(int).iterrows():
        table = pd.DataFrame({"count": counts, "TPM": 1.5}).rename_axis("gene")
        table.to_csv(tmp_path / f"{name}.csv")
    assert_same_scores(signwise.zscore(sorted(tmp_path.iterdir()), **OPTIONS), EXPECTED)
