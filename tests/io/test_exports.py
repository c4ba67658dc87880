"""Long tables, blocks of columns, Ct values and transcripts give what the plain matrix gives."""

import shlex

import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csc_array, csr_array

import signwise
from signwise.io.screens.formats import open_screen
from signwise.io.screens.screen import ReadOptions

DESIGN = {"treatment": "drug", "control": "DMSO", "replicate": "donor", "method": "difference"}
SHEET = pd.DataFrame(
    [(f"{drug}_{r}", drug, f"d{r}") for drug in ("DMSO", "A", "B") for r in (1, 2, 3)],
    columns=["sample", "drug", "donor"],
)


def levels(genes=30, seed=0):
    """Samples x genes on a log2 scale. The drug A raises the first gene by 2."""
    rng = np.random.default_rng(seed)
    values = np.linspace(18, 30, genes) + rng.normal(0, 0.1, (len(SHEET), genes))
    values[SHEET["drug"] == "A", 0] += 2
    return pd.DataFrame(values.round(3), SHEET["sample"], [f"P{i}" for i in range(genes)])


def plainly(values, **options):
    data = AnnData(values.to_numpy(), SHEET.set_index("sample"), pd.DataFrame(index=values.columns))
    return signwise.zscore(data, **DESIGN, **options)


def long(values, sample="SampleID", gene="Assay", value="NPX"):
    table = values.rename_axis(index=sample, columns=gene).stack(future_stack=True)
    return table.rename(value).reset_index()


def saved(table, path, **options):
    if path.suffix == ".parquet":
        table.to_parquet(path)
    elif path.suffix == ".xlsx":
        table.to_excel(path, index=False)
    else:
        table.to_csv(path, index=False, **options)
    return path


def assert_same(scores, expected):
    assert sorted(scores.var_names) == sorted(expected.var_names)
    scores = scores[expected.obs_names, expected.var_names]
    np.testing.assert_allclose(scores.X, expected.X, atol=1e-4)
    for name, layer in expected.layers.items():
        np.testing.assert_allclose(scores.layers[name], layer, atol=1e-4, rtol=1e-5)


def warned(scores):
    return " ".join(scores.uns["signwise"].get("warnings", []))


def proposed(text):
    return next(shlex.split(own) for own in text.splitlines() if "signwise zscore " in own)


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".parquet"])
@pytest.mark.parametrize(
    "titles",
    [
        ("SampleID", "Assay", "NPX"),
        ("Run", "Protein.Group", "PG.MaxLFQ"),
        ("R.FileName", "PG.ProteinGroups", "PG.Quantity"),
        ("sample", "gene", "value"),
    ],
)
def test_the_usual_long_tables_are_pivoted_without_options(tmp_path, suffix, titles):
    table = long(levels(), *titles).assign(LOD=1.5, Index=lambda own: own.index // 30)
    path = saved(table.sample(frac=1, random_state=0), tmp_path / f"long{suffix}")
    scores = signwise.zscore(path, metadata=SHEET, **DESIGN)
    assert_same(scores, plainly(levels()))
    assert f"--value-column {titles[2]}" in warned(scores)


def test_a_long_table_with_other_titles_is_pointed_out_and_read_by_options(tmp_path):
    path = saved(long(levels(), "tube", "marker", "signal"), tmp_path / "long.csv")
    assert "every label of 'marker'" in warned(signwise.zscore(path, metadata=SHEET, **DESIGN))
    names = {"sample_column": "tube", "gene_column": "marker", "value_column": "signal"}
    assert_same(signwise.zscore(path, metadata=SHEET, **DESIGN, **names), plainly(levels()))
    words = proposed(signwise.info(path, metadata=SHEET, **names))
    assert words[words.index("--value-column") + 1] == "signal"
    with pytest.raises(signwise.InputError, match=r"name its columns for .*sample_column.* and "):
        signwise.zscore(path, metadata=SHEET, value_column="signal", **DESIGN)


def test_a_long_table_brings_its_own_design_and_gene_columns(tmp_path):
    table = long(levels(), sample="sample").merge(SHEET)
    table["UniProt"] = "Q" + table["Assay"]
    names = {"sample_column": ["drug", "donor"], "value_column": "NPX"}
    for options in ({}, names):
        scores = signwise.zscore(saved(table, tmp_path / "long.csv"), **DESIGN, **options)
        assert_same(scores, plainly(levels()))
        assert scores.var.loc["P3", "UniProt"] == "QP3"
    words = proposed(signwise.info(tmp_path / "long.csv"))
    assert "--annotation" not in words and words[words.index("--replicate") + 1] == "donor"


def test_a_proteins_value_counts_once_however_many_peptides_repeat_it(tmp_path):
    table = long(levels(), "Run", "Protein.Group", "PG.MaxLFQ")
    table = pd.concat([table.assign(Precursor=f"pep{i}", Q=i / 9) for i in range(9)])
    scores = signwise.zscore(saved(table, tmp_path / "report.tsv"), metadata=SHEET, **DESIGN)
    assert_same(scores, plainly(levels()))
    assert "averaged" not in warned(scores)


def test_technical_repeats_are_averaged_with_a_warning(tmp_path):
    table = pd.concat([long(levels() + by).assign(Well=name) for name, by in [("x", 1), ("y", -1)]])
    scores = signwise.zscore(saved(table, tmp_path / "long.csv"), metadata=SHEET, **DESIGN)
    assert_same(scores, plainly(levels()))
    assert "differ in 'Well'. They were averaged" in warned(scores)


def test_assays_of_one_name_are_told_apart_by_their_ids(tmp_path):
    table = long(levels(), gene="OlinkID").assign(Assay=lambda own: own["OlinkID"].str[:2])
    scores = signwise.zscore(saved(table, tmp_path / "long.csv"), metadata=SHEET, **DESIGN)
    assert_same(scores, plainly(levels()))


def test_a_table_of_wells_whose_treatment_is_a_gene_is_not_long(tmp_path):
    table = SHEET.assign(sample=SHEET["donor"], gene=SHEET["drug"], intensity=range(9), area=1.5)
    for treatment in ("gene", "drug"):
        path = saved(table, tmp_path / "wells.csv")
        scores = signwise.zscore(path, **DESIGN | {"treatment": treatment})
        assert list(scores.var_names) == ["intensity", "area"]


@given(st.data(), st.sampled_from(["count", "value"]))
def test_pivoting_agrees_with_pandas(tmp_path_factory, data, title):
    row = st.tuples(st.sampled_from("abcd"), st.sampled_from("uvwxyz"), st.integers(0, 5))
    table = pd.DataFrame(data.draw(st.lists(row, min_size=1)), columns=["s", "g", title])
    path = saved(table, tmp_path_factory.mktemp("long") / "long.csv")
    options = ReadOptions(sample_columns=("s",), gene_column="g", value_column=title)
    with open_screen(path, options) as screen:
        content = screen.matrix.read(0, screen.samples.length)
        if not isinstance(content, np.ndarray):
            content = csr_array(content[::-1], screen.matrix.shape).toarray()
        found = pd.DataFrame(content, screen.samples.ids(), screen.genes.ids())
    expected = table.drop_duplicates().pivot_table(title, "s", "g")
    expected = expected.fillna(0) if title == "count" else expected
    np.testing.assert_allclose(found.loc[expected.index, expected.columns], expected)


def protein_groups(patterns):
    """Intensities with two zeros, in the first of these blocks; the others hold other numbers."""
    amounts = np.exp2(levels(genes=250)).round()
    amounts.iloc[4, 7] = amounts.iloc[0, 9] = 0
    blocks = [
        (amounts if i == 0 else amounts[::-1].set_axis(amounts.index) // 7).T.rename(columns=name)
        for i, name in enumerate(own.format for own in patterns)
    ]
    table = pd.concat(blocks[::-1], axis=1).rename_axis("Protein IDs").reset_index()
    table.insert(1, "Peptides", 5)
    return amounts, table


@pytest.mark.parametrize("suffix", [".txt", ".parquet"])
@pytest.mark.parametrize(
    "patterns",
    [
        ("LFQ intensity {}", "Intensity {}", "iBAQ {}", "Peptides {}"),
        ("{} MaxLFQ Intensity", "{} Intensity", "{} Spectral Count"),
        ("Area.{}",),
    ],
)
def test_the_block_of_quantities_is_found_and_info_proposes_logs(tmp_path, suffix, patterns):
    amounts, table = protein_groups(patterns)
    path = saved(table, tmp_path / f"proteins{suffix}", sep="\t")
    scores = signwise.zscore(path, metadata=SHEET, log=True, missing=0, **DESIGN)
    assert_same(scores, plainly(amounts.where(amounts > 0), log=True))
    assert "0 or less" not in warned(scores)
    words = " ".join(proposed(signwise.info(path, metadata=SHEET)))
    assert "--log --centre --missing 0" in words and patterns[0].format("*") in words


def test_a_block_is_chosen_by_a_prefix_and_a_doubtful_one_is_refused(tmp_path):
    amounts, table = protein_groups(["Height {}", "Area {}"])
    path, options = saved(table, tmp_path / "proteins.csv"), {"metadata": SHEET, **DESIGN}
    with pytest.raises(signwise.InputError, match="several columns for each sample: 'Area"):
        signwise.zscore(path, **options)
    with pytest.raises(signwise.InputError, match=r"no column for .*'Height \*'"):
        signwise.zscore(path, block="Volume", **options)
    assert_same(signwise.zscore(path, block="height", **options), plainly(amounts))


def test_decoys_and_contaminants_are_left_out(tmp_path):
    amounts, table = protein_groups(["LFQ intensity {}"])
    table["Reverse"], table["Potential contaminant"] = "", ""
    table.loc[245, "Reverse"] = table.loc[246, "Potential contaminant"] = "+"
    table.loc[247:, "Protein IDs"] = ["CON__P02768", "REV__Q1", "contam_sp|P00761|TRYP_PIG"]
    table = table[["Reverse", *table.columns.drop("Reverse")]]
    scores = signwise.zscore(saved(table, tmp_path / "p.csv"), metadata=SHEET, log=True, **DESIGN)
    assert list(scores.var_names) == list(amounts.columns[:245])
    assert "5 proteins marked as a decoy" in warned(scores)


def test_intensities_that_are_scored_as_counts_get_a_warning():
    amounts, _ = protein_groups(["{}"])
    assert "looks like intensities" in warned(plainly(amounts, log_cpm=True))
    assert "intensities" not in warned(plainly(amounts // 2**16, log_cpm=True))


def test_a_higher_ct_is_less_rna_and_undetermined_is_missing(tmp_path):
    cycles = (40 - levels()).astype(object)
    cycles.iloc[4, 1:20] = "Undetermined"  # Most of one sample, which must stay a sample.
    expected = plainly(np.exp2(levels()).mask(cycles == "Undetermined"), log=True)
    for table in (cycles.T.reset_index(), long(cycles, "Sample Name", "Target Name", "CT")):
        path = saved(table, tmp_path / "ct.csv")
        scores = signwise.zscore(path, metadata=SHEET, ct=True, **DESIGN)
        assert_same(scores, expected)
        assert "higher value is less RNA" not in warned(scores)
        assert "higher value is less RNA" in warned(signwise.zscore(path, metadata=SHEET, **DESIGN))
        assert "--ct" in proposed(signwise.info(path, metadata=SHEET))
    raised = scores[scores.obs["drug"] == "A", "P0"].layers["log2_fold_change"]
    assert raised.mean() == pytest.approx(2, abs=0.3)


def test_reference_genes_give_minus_delta_delta_ct():
    cycles = 40 - levels() + np.arange(9)[:, None] / 3
    scores = plainly(cycles, ct=True, size_genes=["P5"])
    delta = cycles["P0"] - cycles["P5"]
    found = scores["d1:A", "P0"].layers["log2_fold_change"].item()
    assert found == pytest.approx(delta["DMSO_1"] - delta["A_1"], abs=1e-4)


def test_a_number_that_is_no_ct_is_refused_until_it_is_named_missing():
    cycles = 40 - levels()
    cycles.iloc[3, 2] = 999
    with pytest.raises(signwise.InputError, match=r"holds 999, which is no Ct.*missing=999"):
        plainly(cycles, ct=True)
    assert np.isnan(plainly(cycles, ct=True, missing=999)["d1:A", "P2"].X.item())
    with pytest.raises(signwise.InputError, match="bulk samples without a library size"):
        plainly(cycles, ct=True, log_cpm=True)


def transcript_counts():
    counts = np.random.default_rng(0).poisson(200, (len(SHEET), 60))
    table = pd.DataFrame({"tx": [f"ENST{i:03d}.2" for i in range(60)]})
    table = table.assign(
        gene_id=[f"G{i // 3}" for i in range(60)], symbol=lambda t: "s" + t.gene_id
    )
    counts = pd.DataFrame(counts, SHEET["sample"], table["tx"])
    summed = counts.T.groupby(table["gene_id"].to_numpy()).sum().T
    return counts, table, plainly(summed, log_cpm=True)


@pytest.mark.parametrize("form", ["header", "bare", "reversed", "unversioned", "gencode"])
def test_salmons_transcripts_are_summed_to_genes(tmp_path, form):
    counts, table, expected = transcript_counts()
    for sample, own in counts.iterrows():
        (tmp_path / sample).mkdir()
        names = own.index + "|G|more|" * (form == "gencode")
        quant = {"Name": names, "Length": 9, "EffectiveLength": 8.5, "TPM": 1.5, "NumReads": own}
        saved(pd.DataFrame(quant), tmp_path / sample / "quant.sf", sep="\t")
    if form == "unversioned":
        table["tx"] = table["tx"].str.removesuffix(".2")
    table = table[["gene_id", "tx"]] if form == "reversed" else table
    path = saved(table, tmp_path / "tx2gene.csv", header=form != "bare")
    folders = [tmp_path / sample for sample in counts.index]
    options = {"metadata": SHEET, "transcripts": path, "log_cpm": True, **DESIGN}
    assert_same(signwise.zscore(folders, **options), expected)
    if form == "header":
        assert signwise.zscore(folders, gene_column="symbol", **options).var_names[0] == "sG0"
        assert "--transcripts" in signwise.info(folders, metadata=SHEET)


@pytest.mark.parametrize("storage", [np.asarray, csr_array, csc_array])
def test_transcripts_of_any_matrix_are_summed_and_none_is_lost(storage):
    counts, table, expected = transcript_counts()
    data = AnnData(storage(counts.to_numpy()), SHEET.set_index("sample"), table.set_index("tx")[[]])
    assert_same(signwise.zscore(data, transcripts=table, log_cpm=True, **DESIGN), expected)
    scores = signwise.zscore(data, transcripts=table[:-1], log_cpm=True, **DESIGN)
    assert scores.var_names[-1] == "ENST059.2" and "1 transcript that" in warned(scores)
    with pytest.raises(signwise.InputError, match="gives no gene for most"):
        signwise.zscore(data, transcripts=table[:10], **DESIGN)
    with pytest.raises(signwise.InputError, match=r"several genes for 'ENST000.2'"):
        twice = pd.concat([table, table[:1].assign(gene_id="G7")])
        signwise.zscore(data, transcripts=twice, **DESIGN)
