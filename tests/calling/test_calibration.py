import numpy as np
import pandas as pd
import pytest
from calibration import holds
from screens import DESIGN, annotated
from simulated_noise import trials

import signwise
from signwise.calling.catalogue import rules_for

HELD_OUT_RULES = rules_for(holds_out=True)


def runs(noise, number, model="raw", rules=HELD_OUT_RULES):
    table = pd.DataFrame(
        trials(noise, range(number), model=model, settings=[{"rule": r} for r in rules])
    )
    return table[table["estimator"] != "raw"].groupby("rule")


@pytest.mark.parametrize(
    "noise", ["gaussian", "heavy-tailed", "skewed", "batch effects", "low counts", "rare genes"]
)
@pytest.mark.slow
def test_confirmed_keeps_its_promise(noise):
    results = runs(noise, 3, model="robust", rules=["confirmed"])
    assert results["calls"].min()["confirmed"] > 100
    assert results["error"].mean()["confirmed"] <= 0.1


# Under the other kinds of noise its set is mostly empty, which would test nothing.
@pytest.mark.parametrize("noise", ["gaussian", "rare genes"])
def test_certified_keeps_its_promise(noise):
    results = runs(noise, 2, model="robust", rules=["certified"])
    assert results["calls"].min()["certified"] > 100
    assert results["error"].max()["certified"] <= 0.1


@pytest.mark.slow
def test_pure_noise_is_mostly_empty_under_confirmed_and_not_under_csep():
    calling = runs("no signal", 20, rules=["confirmed", "csep"])["calls"].agg(
        lambda calls: (calls > 0).mean()
    )
    assert calling["confirmed"] <= 0.1
    assert calling["csep"] >= 0.25


@pytest.mark.parametrize(
    ("error", "se", "expected"), [(0.166, 0.071, False), (0.11, 0.002, False), (0.11, 0.01, True)]
)
def test_a_noisy_row_cannot_excuse_a_missed_target(error, se, expected):
    assert holds(pd.DataFrame({"error": [0.01, error], "error_se": [0.001, se]})) == expected


def test_a_shared_bias_breaks_the_promise():
    assert runs("shared bias", 2, rules=["confirmed"])["error"].min()["confirmed"] > 0.1


def test_rare_genes_are_called_wrongly_without_the_support_filter():
    """In the last ten genes detection rises from 0.5% to 1%; all genes rise."""
    labels = np.repeat(["ctrl", *(f"t{i}" for i in range(40))], [2000] + [50] * 40)
    level = np.where((labels == "ctrl")[:, None], 1, 2) * np.array([2] * 50 + [0.005] * 10)
    counts = np.random.default_rng(0).poisson(np.vstack([level, level]))
    screen = annotated(counts, drug=np.tile(labels, 2), rep=np.repeat(["r1", "r2"], len(labels)))
    scores = signwise.zscore(screen, **DESIGN, library_size="none")
    fit = signwise.fit(scores, model="raw", holdout="r2")
    unfiltered, filtered = (
        signwise.evaluate(scores, fit, **o).discoveries for o in ({"min_support": 0}, {})
    )
    assert (unfiltered["direction"] == "down").sum() > 100
    assert len(filtered) >= 2000
    assert (filtered["direction"] == "up").all()
