from itertools import combinations
from xml.etree import ElementTree

import numpy as np
import pytest
from screens import cli, scores_of, signal
from small_screens import AWKWARD, dose_scores, guide_scores

import signwise


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    scores, folder = guide_scores(), tmp_path_factory.mktemp("out")
    signwise.evaluate(scores, signwise.fit(scores, model="raw", holdout="r2")).write(folder)
    return folder


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (["volcano", "--condition", "=1+1", "--gene", "$x$"], {"=1+1", "$x$"}),
        (["gene", "--gene", "sept2"], set(AWKWARD)),
        (["heatmap"], set(AWKWARD)),
        (["similarity"], {"</script>", "$\\bad{$"}),
        (["csep"], {"pure noise (50%)"}),
    ],
)
@pytest.mark.slow
def test_labels_stay_text_in_each_figure(folder, tmp_path, words, expected):
    cli("plot", folder, *words, "-o", tmp_path / "figure.svg")
    texts = ElementTree.parse(tmp_path / "figure.svg").iterfind(".//{*}text")
    assert expected <= {text.text for text in texts}


def test_the_suffix_chooses_the_format(folder, tmp_path):
    for name, start in (("a.PNG", b"\x89PNG"), ("a.pdf", b"%PDF")):
        figure = signwise.plot(folder, "csep", tmp_path / name)
        assert (tmp_path / name).read_bytes().startswith(start)
    assert len(figure.axes[0].lines[0].get_xdata()) > 50
    assert not figure.legends[0].get_window_extent().overlaps(figure.axes[0].get_tightbbox())


def test_bad_requests_are_refused_with_a_fix(folder, tmp_path):
    for words, message in [
        ([folder, "pie"], "Choose from 'volcano'"),
        ([folder, "volcano"], "such as --condition"),
        ([folder, "volcano", "--condition", "SEPT"], "The nearest: 'SEPT2'"),
        ([folder, "gene"], "such as --gene"),
        ([folder, "gene", "--gene", "007", "--condition", "SEPT"], "The nearest: 'SEPT2'"),
        ([tmp_path, "heatmap"], "Name the folder that"),
    ]:
        assert message in cli("plot", *words, "-o", tmp_path / "a.png", status=2).stderr
    assert ".pdf" in cli("plot", folder, "csep", "-o", tmp_path / "a.jpg", status=2).stderr
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    "options", [{"kind": "volcano", "condition": "t3"}, {"kind": "similarity"}]
)
def test_names_cover_neither_each_other_nor_a_point(options):
    scores = scores_of(signal(60, 300), genes=[f"a long name {i}" for i in range(300)])
    evaluation = signwise.evaluate(scores, signwise.fit(scores, model="raw", holdout="r2"))
    axes = signwise.plot(evaluation, **options).axes[0]
    boxes = [text.get_window_extent() for text in axes.texts]
    points = axes.transData.transform(np.vstack([own.get_offsets() for own in axes.collections]))
    assert len(boxes) >= 8
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    assert not any(box.count_contains(points) for box in boxes)


def test_a_gene_that_is_asked_for_is_named_in_a_crowd_or_said_to_be_missing(caplog):
    z = signal(3, 2000)
    z[:, :, 0] = np.nan
    scores = scores_of(z)
    evaluation = signwise.evaluate(scores, signwise.fit(scores, model="raw", holdout="r2"))
    weakest = evaluation.results.to_df("statistic").loc["t1"][1:].abs().idxmin()
    figure = signwise.plot(evaluation, "volcano", condition="t1", gene=weakest)
    assert figure.axes[0].texts[0].get_text() == weakest
    signwise.plot(evaluation, "volcano", condition="t1", gene="g0")
    assert "'g0' is not drawn" in caplog.text


def test_a_gene_is_drawn_along_the_dose():
    scores = dose_scores()
    scores.var["gene_symbol"] = [f"Sym{i}" for i in range(30)]
    evaluation = signwise.evaluate(scores, signwise.fit(scores, model="raw"))
    panels = {own.get_title(): own for own in signwise.plot(evaluation, "gene", gene="g3").axes}
    values = scores.to_df("difference")["g3"][scores.obs["drug"] == "d1"]
    _, curve, *replicates = panels["d1"].lines[:5]
    np.testing.assert_allclose(
        curve.get_ydata(), values.groupby(scores.obs["dose"]).mean(), atol=1e-6
    )
    assert sorted(y for own in replicates for y in own.get_ydata()) == sorted(values)
    assert {own.get_text() for own in panels["d1"].get_xticklabels()} == {"1", "10", "100"}
    one_drug = signwise.plot(evaluation, "gene", gene="g3", condition="D1")
    assert [own.get_title() for own in one_drug.axes] == ["d1"]
    assert one_drug.get_suptitle() == "Sym3"
    one_dose = signwise.plot(evaluation, "gene", gene="g3", condition=10).axes[0]
    assert {own.get_text() for own in one_dose.get_yticklabels()} == {f"d{i}|10" for i in range(6)}
