"""`evaluate`: judge estimators against the replicates that they never saw."""

from __future__ import annotations

import os
from collections.abc import Sequence

from signwise.calling.api import CONFIDENCE, MIN_SUPPORT, make_calls
from signwise.calling.catalogue import RuleName, ShamAction
from signwise.calling.inputs.external import Columns
from signwise.calling.inputs.gene_sets import GeneSetSource
from signwise.io.labels import as_list
from signwise.io.sources import Source
from signwise.io.stored.scores import Scores
from signwise.io.text.label_tables import TableSource
from signwise.report.result import Evaluation
from signwise.report.tables.naming import Naming
from signwise.runtime.blocks.machine import Machine
from signwise.runtime.messages import InputError, flag


def evaluate(
    scores: Source,
    fits: Source | TableSource | Sequence[Source | TableSource],
    *,
    target: float = 0.1,
    rule: RuleName | None = None,
    confidence: float = CONFIDENCE,
    modules: str | None = None,
    by: str | None = None,
    genes: str | os.PathLike[str] | Sequence[str] | None = None,
    min_support: float = MIN_SUPPORT,
    holdout: str | int | Sequence[str | int] = (),
    estimate_column: str | None = None,
    priority_column: str | None = None,
    target_genes: str | None = None,
    shams: ShamAction = "filter",
    min_effect: float = 0,
    gene_sets: GeneSetSource | None = None,
    label: str | None = None,
    label_table: TableSource | None = None,
    threads: int | None = None,
    memory: str | int | None = None,
    scratch: str | os.PathLike[str] | None = None,
    scheduler: str | None = None,
) -> Evaluation:
    """Call genes up or down in each condition, keeping the share of wrong signs under a target.

    Each pair of a condition and a gene is ranked, and replicates that the fit never saw decide how
    far down that ranking to call. The plain mean of the replicates is judged in the same way, under
    the name "raw", so that you can see what the model added.

    Args:
        scores: The result of `zscore`, or its file.
        fits: One or more results of `fit`, or their files. The first gives the discoveries, and the
            others are compared with it. With `holdout`, a fit may also be estimates made elsewhere:
            a plain AnnData, or a table with a row for each pair (a path or a DataFrame).
        target: The share of wrong signs to stay under, between 0 and 1. For a cross-fit it also
            bounds the share of the active conditions that have no effect. The default is 10%.
        rule: How the calls are chosen: "consensus" for a cross-fit, which `fit` makes unless it is
            given `holdout`, and "confirmed", "csep" or "certified" for a fit that held replicates
            out. The default is "consensus" or "confirmed", whichever suits the fit.
        confidence: For a fit that held replicates out, the confidence level of the plotted upper
            limits and of the "certified" rule. The default is 95%.
        modules: For those limits, a column whose labels group the conditions that may err together,
            such as a drug or a plate. By default each condition errs independently.
        by: A column that describes the conditions. The rule is then also applied afresh inside each
            of its labels. By default there are no such subsets.
        genes: The only genes to judge and call, as a list of names or a file of them. The default
            is all the genes of the scores.
        min_support: Leave out a pair if, in an average training replicate, fewer treated cells than
            this detect the gene, or are expected to. For counts of wells, it is the gene's reads.
            The default is 3, and 0 turns the filter off.
        holdout: The replicates that were left out when estimates made elsewhere were computed. By
            default they are read from the fit.
        estimate_column: The column of a table, or the layer of an AnnData, that holds such
            estimates. The default is the column "estimate", or `X`.
        priority_column: The column or layer whose magnitude ranks their calls. The default is
            "priority" if there is one, and otherwise the estimate.
        target_genes: A column that names each condition's own target gene, as in a CRISPR screen.
            By default there is no on-target table.
        shams: With "filter", the default, the calls and the active conditions of a cross-fit must
            stand out from any shams in the scores. With "warn", shams only draw a warning.
        min_effect: Call only the pairs whose true effect size exceeds this, up or down. It is in
            the units of the effect size, such as a log2 fold change, and the target then holds for
            that claim. By default an effect of any size is called.
        gene_sets: A GMT file, a column of the scores' `var`, or a dict of each set's genes by its
            name. Each set is then scored in each replicate, and called up or down as a gene is. By
            default no sets are judged.
        label: A column of names, such as the compounds', which the report and the figures show in
            place of their ids. The tables keep `condition_id`, and gain `condition_label`. By
            default the ids are shown.
        label_table: A table of compounds or samples (a path or a DataFrame) that holds that column
            beside the ids. By default the column is one of the scores'.
        threads: The number of cores to use. By default, all that the job is allowed.
        memory: The most that the whole process may use, such as "8G" or a number of bytes. By
            default, what the job is allowed.
        scratch: The folder for what does not fit in memory. The default is TMPDIR or, with
            `scheduler`, the current folder.
        scheduler: The address of a Dask scheduler, whose workers then work on the blocks.

    Returns:
        An `Evaluation` with the calls, the conditions, the curves and the checks. Nothing is
        written until you call its `write`.

    Raises:
        InputError: If an option is out of range, a column or replicate does not exist, a fit came
            from other scores or saw every replicate without rotations, or the rule does not suit
            the fit.

    Example:
        >>> import signwise
        >>> screen = signwise.simulate(drugs=8, genes=40, effect=0.5)
        >>> scores = signwise.zscore(
        ...     screen, treatment=["drug", "dose"], control="DMSO", replicate="replicate"
        ... )
        >>> result = signwise.evaluate(scores, signwise.fit(scores, model="raw"))
        >>> result.summary["rule"]
        'consensus'
        >>> sorted(set(result.discoveries["direction"]))
        ['down', 'up']
    """
    if label is None and label_table is not None:
        raise InputError(f"{flag('label_table')} needs {flag('label')}, to name its column.")
    naming = None if label is None else Naming.of(Scores.open(scores), label, label_table)
    record = make_calls(
        scores,
        as_list(fits),
        target=target,
        rule=rule,
        confidence=confidence,
        modules=modules,
        by=by,
        genes=genes,
        min_support=min_support,
        min_effect=min_effect,
        holdout=holdout,
        columns=Columns(estimate_column, priority_column),
        target_genes=target_genes,
        shams=shams,
        gene_sets=gene_sets,
        machine=Machine.of(threads=threads, memory=memory, scratch=scratch, scheduler=scheduler),
    )
    evaluation = Evaluation(**vars(record))
    if naming:
        evaluation.naming = naming
        naming.add_to_all(evaluation)
    return evaluation
