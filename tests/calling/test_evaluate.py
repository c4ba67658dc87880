import json

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from screens import DESIGN, annotated, cells, saved, scores_of, signal

import signwise
from signwise import InputError
from signwise.calling.catalogue import rules_for

CALL = ["condition_id", "gene", "direction"]


def raw_fit(scores, holdout="r2"):
    return signwise.fit(scores, model="raw", holdout=holdout)


def calls_of(table):
    return set(map(tuple, table[CALL].to_numpy()))


def finding(scores, check, **options):
    findings = signwise.evaluate(scores, raw_fit(scores), **options).summary["findings"]
    return next(own for own in findings if own["check"] == check)


@pytest.fixture
def scores():
    return scores_of(signal(), group=["x", "y"] * 20, gene=["mine"] * 40)


def test_the_folder_holds_a_consistent_result(scores, tmp_path):
    z = signal()
    evaluation = signwise.evaluate(scores, [signwise.fit(scores, holdout="r2"), raw_fit(scores)])
    evaluation.write(tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    calls = pd.read_csv(tmp_path / "discoveries.tsv", sep="\t")
    assert sorted(path.name for path in tmp_path.iterdir()) == sorted(summary["files"])
    assert {
        name: list(own["rules"]) for name, own in summary["estimators"].items()
    } == dict.fromkeys(["robust", "raw-1", "raw"], rules_for(holds_out=True))
    assert summary["calls"] == len(calls) == np.abs(evaluation.to_anndata().X).sum() > 500
    held_out = z[1][calls["drug"].str[1:].astype(int), calls["gene"].str[1:].astype(int)]
    np.testing.assert_allclose(calls["held_out_z"], held_out, rtol=1e-5)
    assert ((held_out > 0) == (calls["direction"] == "up")).all()
    assert calls["priority"].is_monotonic_decreasing
    assert calls["min_target"].between(0, 0.1).all()
    assert (calls["sd"] > 0).all()
    assert set(calls["input_gene"]) == {"mine"}
    curves = pd.read_csv(tmp_path / "curves.tsv", sep="\t").query("estimator == 'robust'")
    assert summary["estimators"]["robust"]["rules"]["confirmed"]["set_size"] in set(curves["size"])
    assert len(curves) < 420


def test_a_second_run_removes_the_first_one_s_extra_files(scores, tmp_path):
    (tmp_path / "subset_notes.txt").write_text("mine")
    for by in ("group", None):
        signwise.evaluate(scores, raw_fit(scores), by=by).write(tmp_path)
        assert (tmp_path / "subsets.tsv").exists() == bool(by)
    assert (tmp_path / "subset_notes.txt").exists()


def test_an_empty_set_says_why_and_when(tmp_path):
    scores = scores_of(signal(size=0.7))
    summary = signwise.evaluate(scores, raw_fit(scores), target=0.01).summary
    first = summary["estimators"]["raw-1"]["rules"]["confirmed"]["first_target"]
    assert summary["answer"].startswith("No calls")
    assert "gives the first calls" in summary["why_empty"]
    assert len(signwise.evaluate(scores, raw_fit(scores), target=first).discoveries) > 0


@pytest.mark.parametrize("holdout", [(), "r2"])
def test_the_target_that_an_empty_set_proposes_gives_calls(holdout):
    scores = scores_of(signal(size=0.7))
    fit = signwise.fit(scores, model="raw", holdout=holdout)
    why = signwise.evaluate(scores, fit, target=0.01).summary["why_empty"]
    proposed = float(why.partition("--target ")[2].split()[0])
    assert len(signwise.evaluate(scores, fit, target=proposed).discoveries) > 0
    assert signwise.evaluate(scores, fit, target=proposed - 0.0011).discoveries.empty


def test_too_few_pairs_are_blamed_only_where_they_are_too_few():
    scores = scores_of(signal(size=0.7))
    few, enough = (
        signwise.evaluate(scores, raw_fit(scores), target=target).summary["why_empty"]
        for target in (0.0005, 0.001)
    )
    assert "needs 2,000 changes to check, and has 1,200" in few
    assert "too few repeat for this target" in enough


@pytest.mark.slow
def test_nothing_to_judge_is_still_an_answer(tmp_path):
    z = signal()
    z[1] = np.nan
    scores = scores_of(z)
    evaluation = signwise.evaluate(scores, raw_fit(scores), by="drug")
    evaluation.write(tmp_path)
    assert "No gene could be checked" in (tmp_path / "report.html").read_text()


def test_files_are_joined_by_label(scores):
    fit = raw_fit(scores)
    shuffled = signwise.evaluate(scores[::-1, ::-1].copy(), fit[np.roll(np.arange(40), 7)].copy())
    assert calls_of(shuffled.discoveries) == calls_of(signwise.evaluate(scores, fit).discoveries)


def test_fits_that_cannot_be_judged_are_refused(scores):
    for fits, options, message in [
        (signwise.fit(scores, model="raw", cross_fit=False), {}, "saw every replicate"),
        (raw_fit(scores, ()), {"rule": "csep"}, "with `holdout="),
        (raw_fit(scores), {"rule": "consensus"}, "without `holdout`"),
        ([raw_fit(scores, ()), raw_fit(scores)], {}, "Evaluate them apart"),
        (raw_fit(scores_of(signal(seed=1))), {}, "other scores"),
        ([raw_fit(scores), raw_fit(scores, "r1")], {}, "Evaluate them apart"),
        (raw_fit(scores), {"holdout": "r1"}, "was trained on 'r1'"),
        (raw_fit(scores), {"target": 10}, "between 0 and 1"),
        (raw_fit(scores), {"by": "grup"}, "nearest: 'group'"),
        (ad.AnnData(np.ones((2, 2))), {}, "`holdout"),
    ]:
        with pytest.raises(InputError, match=message):
            signwise.evaluate(scores, fits, **options)


def test_genes_chosen_by_the_held_out_z_are_refused():
    options = {"treatment": "drug", "replicate": "rep", "top_genes": 5}
    scores = signwise.zscore(cells(), **options, method="precomputed")
    with pytest.raises(InputError, match="chosen by their z-scores"):
        signwise.evaluate(scores, raw_fit(scores, "r1"))
    scores = signwise.zscore(cells(), **options, control="ctrl", top_genes_from="r2")
    assert finding(scores, "Gene filter")["status"] == "warning"


def test_subsets_and_key_genes_are_judged_alone(scores):
    by_group = signwise.evaluate(scores, raw_fit(scores), by="group").subsets.discoveries
    part = scores[scores.obs["group"] == "y"].copy()
    assert calls_of(by_group.query("subset == 'y'")) == calls_of(
        signwise.evaluate(part, raw_fit(part)).discoveries
    )
    part = scores[:, :9].copy()
    key = signwise.evaluate(scores, raw_fit(scores), genes=list(part.var_names))
    assert calls_of(key.discoveries) == calls_of(signwise.evaluate(part, raw_fit(part)).discoveries)


@pytest.mark.parametrize("kind", ["table", "columns", "anndata"])
def test_estimates_made_elsewhere(tmp_path, kind):
    scores = scores_of(signal())
    fit = raw_fit(scores)
    long = fit.to_df().rename_axis(columns="gene").stack().rename("t").reset_index()[::-1]
    if kind == "anndata":
        path = saved(annotated(fit.X[::-1], ids=list(fit.obs_names[::-1])), tmp_path / "limma.h5ad")
    else:
        path = tmp_path / "limma.csv"
        long.rename(columns={"condition_id": "drug"} if kind == "columns" else {}).to_csv(
            path, sep=";", decimal=","
        )
    evaluation = signwise.evaluate(scores, path, holdout="r2", estimate_column="t")
    assert calls_of(evaluation.sets["limma"]) == calls_of(evaluation.sets["raw"]) != set()


def test_fewer_modules_certify_less():
    z = signal(400, 10, size=20)
    plates = [f"p{i // 100}" for i in range(400)]
    screen = annotated(
        np.vstack(z), drug=list(range(400)) * 2, rep=np.repeat(["r1", "r2"], 400), plate=plates * 2
    )
    for batch in (None, "plate"):
        scores = signwise.zscore(
            screen, treatment="drug", replicate="rep", method="precomputed", batch=batch
        )
        by_condition, by_plate = (
            signwise.evaluate(scores, raw_fit(scores), rule="certified", modules=m).summary
            for m in (None, "plate")
        )
        assert by_condition["calls"] > 1000
        assert (by_plate["calls"], by_plate["modules"]["count"]) == (0, 4)
        assert "too few of the 4 independent" in by_plate["why_empty"]


def test_support_is_read_from_the_training_replicates_alone():
    scores = scores_of(signal())
    scores.layers["support"] = np.full(scores.shape, 50, np.float32)
    scores.layers["support"][:40, 0] = scores.layers["support"][40:, 1] = 1
    called = set(signwise.evaluate(scores, raw_fit(scores)).discoveries["gene"])
    assert "g1" in called
    assert "g0" not in called


@pytest.mark.parametrize(("artefact", "status"), [(0, "passed"), (30, "warning")])
def test_shams_are_counted_and_never_called(artefact, status):
    z = signal(60, size=6)
    z[:, 40:] = signal(20, size=artefact, seed=1)
    z[:, :40, 10:] = signal(40, 20, size=0, seed=2)
    wells = [f"w{i}" for i in range(60)]
    screen = annotated(
        np.vstack(z),
        drug=(wells[:40] + ["ctrl"] * 20) * 2,
        rep=np.repeat(["r1", "r2"], 60),
        well=wells * 2,
    )
    scores = signwise.zscore(screen, **DESIGN, method="precomputed", sham_column="well")
    evaluation = signwise.evaluate(scores, raw_fit(scores), target=0.02)
    assert (evaluation.summary["shams"], evaluation.summary["conditions"]) == (20, 40)
    assert set(evaluation.discoveries["drug"]) == set(wells[:40])
    assert finding(scores, "Negative controls", target=0.02)["status"] == status


def test_a_depth_shift_must_repeat_to_be_flagged():
    screen = cells()
    screen.X[(screen.obs["drug"] == "a") & (screen.obs["rep"] == "r1")] *= 2
    screen.X[(screen.obs["drug"] == "a") & (screen.obs["rep"] == "r2")] /= 2
    assert finding(signwise.zscore(screen, **DESIGN), "Sequencing depth")["status"] == "passed"
    screen.X[screen.obs["drug"] == "b"] *= 2
    assert (
        "1 condition, the sequencing depth"
        in finding(signwise.zscore(screen, **DESIGN), "Sequencing depth")["text"]
    )


def test_copied_replicates_are_flagged():
    z = signal()
    assert finding(scores_of(z), "Copied replicates")["status"] == "passed"
    z[1, :2] = z[0, :2]
    assert "2 conditions" in finding(scores_of(z), "Copied replicates")["text"]
    z[1] = z[0] + 0.05 * z[1, ::-1]
    assert "weaker scores" in finding(scores_of(z), "Copied replicates")["text"]


def test_a_new_replicate_does_not_change_the_rule_in_silence(caplog):
    z = signal(replicates=3)
    before, after = scores_of(z[:2]), scores_of(z)
    fit = raw_fit(before, holdout=())
    assert signwise.evaluate(before, fit).summary["rule"] == "consensus"
    assert signwise.evaluate(after, fit, holdout="r3").summary["rule"] == "confirmed"
    signwise.evaluate(after, raw_fit(before))
    assert "fitted without" not in caplog.text
    summary = signwise.evaluate(after, fit).summary
    assert summary["rule"] == "confirmed"
    assert caplog.text.count("was fitted without 'r3'") == 1
    assert "was fitted without 'r3'" in json.dumps(summary)
