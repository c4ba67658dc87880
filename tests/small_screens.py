"""Small screens for the tests of the tables, figures and report."""

import numpy as np
from screens import annotated, scores_of, signal

import signwise

AWKWARD = [
    "</script>",
    "=1+1",
    "$x$",
    "$\\bad{$",
    "<b>x</b>&amp;",
    "<!--<script>",
    "<img src=x onerror=alert(1)>",
    "SEPT2",
    "007",
]


def dose_scores(doses=(1, 10, 100), column="dose"):
    """Six drugs at three doses, in three replicates. The effects grow with the dose."""
    random = np.random.default_rng(0)
    effect = (random.normal(size=(6, 1, 30)) * np.array([0, 2, 5])[:, None]).reshape(18, 30)
    screen = annotated(
        np.vstack(effect + random.normal(size=(3, 18, 30))).astype(np.float32),
        drug=[f"d{i // 3}" for i in range(18)] * 3,
        rep=np.repeat(["r1", "r2", "r3"], 18),
        **{column: list(doses) * 18},
    )
    return signwise.zscore(
        screen, treatment=["drug", column], replicate="rep", method="precomputed"
    )


def guide_scores():
    """Each awkward name is a treatment, and the gene that it lowers."""
    z = signal(len(AWKWARD), 30)
    z[:, range(len(AWKWARD)), range(len(AWKWARD))] -= 30
    genes = [*AWKWARD, *(f"g{i}" for i in range(30 - len(AWKWARD)))]
    return scores_of(z, AWKWARD, genes, target=AWKWARD)


def plate_scores(plates=4, conditions=12, genes=30):
    """Each of three copies is spread over this many plates, and each plate is a replicate."""
    z = signal(conditions, genes, replicates=3)
    copy, condition = np.indices(z.shape[:2]).reshape(2, -1)
    screen = annotated(
        np.vstack(z).astype(np.float32),
        drug=[f"t{i}" for i in condition],
        plate=[f"p{i}" for i in copy * plates + condition % plates],
    )
    return signwise.zscore(screen, treatment="drug", replicate="plate", method="precomputed")
