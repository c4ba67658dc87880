"""`run` does what the four commands would, and repeats only what is out of date."""

import fcntl
import inspect
import os
import shlex
import shutil
import subprocess
import tomllib
from pathlib import Path
from typing import get_type_hints

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from screens import COMMAND, annotated, cli

import signwise
from signwise import InputError
from signwise.advice.config import write_config
from signwise.advice.proposal import Notes, Proposal
from signwise.cli.workflow import record
from signwise.cli.workflow.config import COMMANDS, Config, parser
from signwise.cli.workflow.steps import Planner

SCORING = """
[zscore]
inputs = "data/wells.csv"
metadata = "data/sheet.csv"
treatment = ["drug", "dose"]
control = "DMSO"
replicate = "donor"
method = "difference"
"""
WHOLE = SCORING + '[embed]\none-hot = "drug"\n[fit]\nmodel = "pca"\n[evaluate]\ntarget = 0.1\n'
STEPS = ["zscore", "embed", "fit", "evaluate"]


def write_screen(folder):
    folder.mkdir(parents=True)
    treated = [(f"d{i}", dose) for i in range(6) for dose in (1, 10)]
    drug, dose = zip(*([("DMSO", 0)] * 4 + treated) * 3, strict=True)
    values = np.random.default_rng(0).normal(size=(48, 30))
    values[:, :6] += np.where(np.array(drug) == "DMSO", 0, 2 + np.array(dose) / 3)[:, None]
    screen = annotated(values, drug=drug, dose=dose, donor=np.repeat(["x", "y", "z"], 16))
    screen.to_df().round(3).to_csv(folder / "wells.csv", index_label="well")
    screen.obs.to_csv(folder / "sheet.csv", index_label="well")


@pytest.fixture
def config(tmp_path, monkeypatch):
    """It lies in a folder of its own, which is not the current one."""
    monkeypatch.chdir(tmp_path)
    write_screen(Path("project/data"))
    Path("project/screen.toml").write_text(WHOLE)
    return Path("project/screen.toml")


@pytest.fixture(scope="module")
def finished_once(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    write_screen(folder / "project/data")
    (folder / "project/screen.toml").write_text(WHOLE)
    assert outdated(folder / "project/screen.toml", folder / "out") == STEPS
    return folder


@pytest.fixture
def finished(finished_once, tmp_path, monkeypatch):
    shutil.copytree(finished_once, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return Path("project/screen.toml")


def outdated(config, output="out", **options):
    return list(signwise.run(config, output, **options).query("outdated").index)


def edit(path, old, new):
    text = Path(path).read_text()
    assert old in text
    Path(path).write_text(text.replace(old, new, 1))


def lines_of(config):
    return {step.name: step.line for step in Planner(Config.read(config), Path("o"), {}).steps()}


def test_the_printed_commands_give_the_same_files(finished):
    script = cli("run", finished, "-o", "by_hand", "--dry-run").stdout
    assert not Path("by_hand").exists()
    commands = [shlex.split(line)[1:] for line in script.splitlines() if line[0] != "#"]
    assert [words[0] for words in commands] == STEPS
    for words in commands:
        cli(*words)
    assert len(pd.read_csv("out/discoveries.tsv", sep="\t")) > 40
    assert Path("out/discoveries.tsv").read_text() == Path("by_hand/discoveries.tsv").read_text()
    assert ad.read_h5ad("out/fit.h5ad").uns["signwise"]["command"].startswith("signwise fit ")


def test_a_copied_folder_is_up_to_date_from_anywhere(finished, monkeypatch):
    before = {own: own.stat().st_mtime_ns for own in Path("out").glob("*.h5ad")}
    said = cli("run", finished, "-o", "out", "--threads", "1", "--memory", "3G").stdout
    assert said.count("is up to date") == 4
    assert " calls " in said
    assert before == {own: own.stat().st_mtime_ns for own in before}
    monkeypatch.chdir("project/data")
    assert outdated("../screen.toml", Path("../../out").resolve()) == []


@pytest.mark.parametrize(
    ("path", "old", "new", "first"),
    [
        ("project/screen.toml", "target = 0.1", "target = 0.05", "evaluate"),
        ("project/screen.toml", '"pca"', '"raw"', "fit"),
        ("project/screen.toml", 'one-hot = "drug"', 'log = "dose"', "embed"),
        ("project/screen.toml", '"difference"', '"difference"\ncentre = true', "zscore"),
        ("project/data/sheet.csv", "d1,10", "d2,20", "zscore"),
        ("out/discoveries.tsv", "up", "down", "evaluate"),
    ],
)
def test_a_change_repeats_its_step_and_the_later_ones(finished, path, old, new, first):
    edit(path, old, new)
    expected = STEPS[STEPS.index(first) :]
    assert outdated(finished, dry_run=True) == expected
    assert outdated(finished) == expected
    assert outdated(finished) == []


def test_what_changes_no_result_repeats_nothing(finished):
    edit(finished, "target = 0.1", "# The default.\nmin_effect = 0.0\nthreads = 1")
    edit(finished, 'control = "DMSO"', 'control = ["DMSO"]\nlog-cpm = false')
    Path("project/data/wells.csv").touch()
    assert outdated(finished) == []


def test_an_upgrade_repeats_every_step(finished, monkeypatch):
    monkeypatch.setattr(record, "_version", lambda: "9.9")
    assert outdated(finished, dry_run=True) == STEPS


def test_scores_that_were_replaced_by_hand_are_made_again(finished):
    cli(*shlex.split(lines_of(finished)["zscore"])[1:], "--centre", "-o", "out/scores.h5ad")
    assert outdated(finished)[0] == "zscore"
    assert not ad.read_h5ad("out/scores.h5ad").uns["signwise"]["command"].count("--centre")


def test_a_large_input_is_read_again_only_if_it_was_written_to(finished, monkeypatch):
    monkeypatch.setattr(record, "_ALWAYS_READ_BYTES", 0)
    assert outdated(finished) == []
    read, sha256 = [], record._sha256
    monkeypatch.setattr(record, "_sha256", lambda *own: read.append(own[0].name) or sha256(*own))
    assert (outdated(finished), read) == ([], [])
    before = (sheet := Path("project/data/sheet.csv")).stat()
    edit(sheet, "d1,10", "d2,20")
    os.utime(sheet, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert outdated(finished, dry_run=True) == STEPS


def test_a_folder_changes_with_any_file_in_it_and_a_pipe_always(config):
    Path("project/store").mkdir()
    Path("project/store/X").symlink_to("../data")
    os.mkfifo("project/pipe")

    def reason_after(name, change):
        config.write_text(SCORING.replace("data/wells.csv", name).replace("metadata", "#"))
        step, kept = Planner(Config.read(config), Path(), {}).steps()[0], record.RunRecord(Path())
        step.output.touch()
        kept.add(step, kept.origin(step), "")
        change()
        return kept.why_outdated(step, kept.origin(step))

    assert reason_after("store", lambda: None) is None
    assert reason_after("store", Path("project/data/sheet.csv").unlink) == "'store' changed"
    assert "pipe" in reason_after("pipe", lambda: None)


def test_a_failure_keeps_the_finished_steps_and_names_the_old_report(finished, caplog):
    edit(finished, '"pca"', '"raw"')
    edit(finished, "target = 0.1", 'by = "absent"')
    with pytest.raises(InputError, match=r"screen.toml, \[evaluate\]: .*'absent'"):
        signwise.run(finished, "out")
    assert "report.html is still that of an earlier run" in caplog.text
    edit(finished, 'by = "absent"', "")
    assert outdated(finished) == ["evaluate"]


@pytest.mark.slow
def test_a_killed_run_resumes(config):
    words = [*COMMAND, "run", config, "-o", "out"]
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as process:
        assert any("Running evaluate" in line for line in process.stderr)
        process.kill()
    assert not Path("out/report.html").exists()
    assert outdated(config) == ["evaluate"]
    assert list(Path("out").glob(".signwise-*")) == []


def test_two_runs_cannot_share_a_folder(finished):
    handle = os.open("out", os.O_RDONLY)
    fcntl.flock(handle, fcntl.LOCK_EX)
    with pytest.raises(InputError, match="Another run"):
        signwise.run(finished, "out")
    os.close(handle)
    assert outdated(finished) == []


def test_a_contrast_gets_its_own_report_and_is_named_once_removed(finished, caplog):
    finished.write_text(WHOLE + '[contrast.slope]\ntrend = "dose"\n')
    assert outdated(finished) == [f"contrast.slope{own}" for own in ("", ".fit", ".evaluate")]
    calls = pd.read_csv("out/contrasts/slope/discoveries.tsv", sep="\t")
    assert calls["gene"].isin([f"g{i}" for i in range(6)]).mean() > 0.8
    finished.write_text(WHOLE)
    assert outdated(finished) == []
    assert "contrasts/slope/report.html" in caplog.text
    assert Path("out/contrasts/slope/report.html").exists()


def test_a_contrast_inherits_options_but_no_embedding(config):
    config.write_text(
        WHOLE.replace("target = 0.1", 'target = 0.05\nby = "dose"')
        + '[contrast.a]\ntrend = "dose"\nevaluate.by = []\n'
        + '[contrast.a.contrast.b]\nversus = "drug=d0"\nembed.one-hot = "drug"\n'
    )
    lines, inner = lines_of(config), "o/contrasts/a/contrasts/b"
    assert lines["contrast.a.fit"].endswith("-o o/contrasts/a/fit.h5ad --model pca")
    assert lines["contrast.a.evaluate"].endswith("-o o/contrasts/a --target 0.05")
    assert lines["contrast.a.contrast.b"].startswith("signwise contrast o/contrasts/a/scores.h5ad")
    assert f"--embedding {inner}/embedding.h5ad" in lines["contrast.a.contrast.b.fit"]


def test_an_inherited_option_that_fails_says_how_to_drop_it(finished):
    edit(finished, "target = 0.1", 'by = "dose"\n[contrast.slope]\ntrend = "dose"')
    with pytest.raises(InputError, match=r"by = \[\] under \[contrast.slope.evaluate\]"):
        signwise.run(finished, "out")
    finished.write_text(finished.read_text() + "[contrast.slope.evaluate]\nby = []\n")
    assert outdated(finished) == ["contrast.slope.evaluate"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("target =", "traget =", r"\[evaluate\]: evaluate has no option 'traget'.* 'target'"),
        ("[evaluate]", "[evalute]", r"'evalute' is not one of its tables.* 'evaluate'"),
        ("model =", "target =", r"It belongs under \[evaluate\]"),
        ("[zscore]", "threads = 2\n[zscore]", r"It belongs under \[zscore\] or"),
        ("target = 0.1", 'target = "low"', "--target"),
        ("target = 0.1", "target = [0.1, 0.2]", "takes one value"),
        ("target = 0.1", 'slim = "yes"', "slim is a switch"),
        ("target = 0.1", "all-pairs = true\nall_pairs = false", "given twice"),
        ("target = 0.1", 'output = "x"', "`run` names those files"),
        ("target = 0.1", 'gene-sets = "sets.gmt"', "no such file. Paths start from .*project"),
        ('control = "DMSO"', "control = true", "text in quotes"),
        ('control = "DMSO"', "control = DMSO", r"not a valid TOML config: .*line 6"),
        ('treatment = ["drug", "dose"]', "", "treatment is missing"),
        ("data/wells.csv", "project/data/wells.csv", "no such file"),
        ('model = "pca"', 'embedding = "data/sheet.csv"', "remove either embedding"),
        ("[fit]", '[contrast]\ntrend = "dose"\n[fit]', "a table of its own"),
        ("[fit]", '[contrast."../up"]\ntrend = "dose"\n[fit]', "a table of its own"),
        ("[fit]", '[contrast.a]\ntrnd = "dose"\n[fit]', r"\[contrast.a\]: .* 'trend'"),
        ("[fit]", "[contrast.a.fit]\nrnk = 2\n[fit]", r"\[contrast.a.fit\]: .* 'rank'"),
    ],
)
def test_a_bad_config_is_refused_before_any_work(config, old, new, message):
    edit(config, old, new)
    with pytest.raises(InputError, match=message):
        signwise.run(config, "out")
    assert not Path("out").exists()


def test_no_result_can_replace_an_input(config):
    with pytest.raises(InputError, match="lies in the output folder"):
        signwise.run(config, "project/data")
    assert len(list(Path("project/data").iterdir())) == 2


def test_a_foreign_record_is_left_alone(config):
    Path("out").mkdir()
    Path("out/run.json").write_text("[1]")
    with pytest.raises(InputError, match="was not written by signwise"):
        signwise.run(config, "out")
    assert Path("out/run.json").read_text() == "[1]"


def test_wildcards_numbers_and_a_byte_order_mark(config):
    text = SCORING.replace("data/wells.csv", "data/*.csv").replace('"DMSO"', "[0.10, 7]")
    config.write_text(text + "size-genes = '^ERCC-\\d'", encoding="utf-8-sig", newline="\r\n")
    line = lines_of(config)["zscore"]
    assert line.startswith("signwise zscore project/data/sheet.csv project/data/wells.csv -o ")
    assert "--control 0.10 --control 7" in line
    assert r"--size-genes '^ERCC-\d'" in line


def test_a_mapping_serves_as_a_config(finished, monkeypatch):
    monkeypatch.chdir("project")
    tables = tomllib.loads(WHOLE) | {"evaluate": None}
    tables["zscore"] |= {"batch": None, "centre": None}
    assert outdated(tables, "../out") == []


@pytest.mark.parametrize("command", COMMANDS)
def test_every_path_of_a_command_starts_from_the_config(command, config):
    types = get_type_hints(inspect.unwrap(parser(command).callback))
    keys = {key.replace("_", "-") for key, kind in types.items() if "Path" in str(kind)}
    keys -= {"output", "scores", "fits"}
    options = Config.read(config).options(command, command, dict.fromkeys(keys, "data"))
    assert keys
    assert options == {key: ["project/data"] for key in keys}


@pytest.mark.parametrize("place", ["screen.toml", "elsewhere/deep/screen.toml", "link/screen.toml"])
def test_the_config_of_info_stands_for_the_commands_that_it_prints(config, place):
    Path("project/inner").mkdir()
    Path("link").symlink_to("project/inner")
    inputs = "project/data/wells.csv", "--metadata", "project/data/sheet.csv"
    said = cli("info", *inputs, "--config", place).stdout
    assert said.endswith(f"signwise run {place} -o out\n")
    printed = [shlex.split(own) for own in said.splitlines() if own.startswith("  signwise ")]

    def options(words):
        own = zip(words, [*words[1:], ""], strict=True)
        return sorted((a, Path(b).resolve()) for a, b in own if a[:2] == "--")

    lines = lines_of(place)
    for words in printed[:2]:
        assert options(shlex.split(lines[words[1]])) == options(words)
    assert Path(shlex.split(lines["zscore"])[2]).samefile(inputs[0])
    edit(place, '# [contrast.trend_dose]\n# trend = "dose"', '[contrast.t]\ntrend = "dose"')
    assert lines_of(place)["contrast.t"].endswith("--trend dose")


def test_info_never_replaces_a_config_and_writes_none_without_a_proposal(config):
    with pytest.raises(InputError, match="may hold your edits"):
        signwise.info("project/data/wells.csv", metadata="project/data/sheet.csv", config=config)
    assert config.read_text() == WHOLE
    with pytest.raises(InputError, match="was not written"):
        signwise.info("project/data/wells.csv", config="new.toml")
    assert not Path("new.toml").exists()


@given(st.lists(st.text(st.characters(codec="utf-8"), min_size=1), min_size=1, max_size=3))
def test_any_label_survives_the_config(tmp_path_factory, labels):
    path = tmp_path_factory.mktemp("labels") / "screen.toml"
    words = ["--treatment", labels[0], "--log-cpm", *(w for t in labels for w in ("--control", t))]
    contrasts = [("--versus", labels[0], labels[0])]
    write_config(path, Proposal(words, [], Notes(labels, labels), contrasts=contrasts), [__file__])
    zscore, *others = Planner(Config.read(path), Path("o"), {}).steps()
    assert [step.name for step in others] == ["fit", "evaluate"]
    assert list(zscore.options["control"]) == labels
    assert zscore.options["log-cpm"] is True
