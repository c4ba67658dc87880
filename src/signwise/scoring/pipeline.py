"""The steps of `zscore`, in order: open, group, plan, choose genes, score, annotate, check."""

from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from signwise.io.stored.tables import StoredTable
from signwise.io.text.label_tables import read_gene_list
from signwise.runtime.blocks.machine import Machine
from signwise.runtime.messages import InputError, flag, inform, storing_warnings
from signwise.scoring.assembly import assemble
from signwise.scoring.confounding.checking import check_design
from signwise.scoring.confounding.evidence import Evidence
from signwise.scoring.design.grouping import Grouping
from signwise.scoring.design.samples import Samples
from signwise.scoring.genes import GeneChoice, Genes, join_genes, match_size_genes
from signwise.scoring.methods.scorer import Scorer
from signwise.scoring.opening import Inputs, open_inputs
from signwise.scoring.options import ScoreOptions
from signwise.scoring.reading.fingerprints import fingerprints
from signwise.scoring.reading.job import Job, Scored
from signwise.scoring.reading.starting import open_job
from signwise.scoring.reading.survey import warn_about_extremes, warn_about_scale
from signwise.scoring.suspicions import warn_about_suspicions


@storing_warnings
def run(inputs: Inputs, options: ScoreOptions, machine: Machine) -> StoredTable:
    """`zscore`, without the import of anndata that its result would need."""
    options.warn_about_unused()
    scorer: Scorer = options.traits.load()
    with ExitStack() as stack:
        screens, reading = open_inputs(inputs, options, machine.memory, stack, machine.scratch)
        samples = Samples(screens)
        grouping = Grouping.of(
            samples, options, fingerprints(samples) if options.unpaired else None
        )
        genes = _listed_genes(samples, inputs, options)
        width = min(len(genes.scored.names), options.top_genes or len(genes.scored.names))
        needs = scorer.needs(grouping, width)
        job = stack.enter_context(open_job(samples, reading, options, machine, needs))
        grouping = _with_early_depths(job, grouping)
        genes = _top_genes(job, grouping, genes, inputs.top_genes_from)
        scored, grouping = scorer.score(job, grouping, genes)
        _warn(job, grouping, genes.scored, scored)
        result = assemble(job, grouping, genes, scored, inputs)
        effect = scored.layers[options.effect_layer]
        check_design(Evidence(job, grouping, genes.scored, scored.z, effect), result)
        return result


def _listed_genes(samples: Samples, inputs: Inputs, options: ScoreOptions) -> GeneChoice:
    every = join_genes(samples.screens, inputs.gene_column)
    listed = np.ones(len(every.names), bool)
    if inputs.genes is not None:
        listed = read_gene_list(inputs.genes, every.names, where=samples.name)
    if options.size_genes is None:
        return GeneChoice(every.keep(listed), every, [])
    for_size = match_size_genes(options.size_genes, every.names, where=samples.name)
    if not (listed & ~for_size).any():
        raise InputError(
            f"{samples.name}: every gene is one of the {flag('size_genes')}, so none is left to "
            "score. Name fewer."
        )
    return GeneChoice(every.keep(listed & ~for_size), every, [], every.keep(for_size))


def _with_early_depths(job: Job, grouping: Grouping) -> Grouping:
    """Sum the samples whose depths are needed before they are read for scoring."""
    options = job.options
    if options.precomputed or options.size_column:
        return grouping
    # Cells in a file stored by cell can be summed as they are read, which saves a pass.
    can_wait = options.cells and not options.top_genes and not options.min_depth
    return grouping.with_depth(job.depths(grouping.used, only_gene_major=can_wait))


def _top_genes(job: Job, grouping: Grouping, genes: GeneChoice, wanted: list[str]) -> GeneChoice:
    """Apply any --top-genes, in the `wanted` replicates."""
    if not job.options.top_genes:
        return genes
    replicates, choosing = grouping.choosing_genes(wanted)
    top = job.top_genes(genes.scored, choosing, grouping.library_sizes, job.options.top_genes)
    return replace(genes, scored=genes.scored.keep(top), chosen_in=replicates)


def _warn(job: Job, grouping: Grouping, genes: Genes, scored: Scored) -> None:
    name, options, rows = job.samples.name, job.options, grouping.design.rows
    grouping.warn()
    warn_about_scale(name, job.found, options)
    if not options.ranked:
        warn_about_extremes(name, scored.z, genes.names)
    effect = scored.layers[options.effect_layer]
    warn_about_suspicions(job.samples, grouping, genes.names, scored.z, effect)
    if rows["replicate_id"].nunique() == 1 and not options.where:
        inform("These scores have one replicate. `evaluate` needs a second: merge one in.")
