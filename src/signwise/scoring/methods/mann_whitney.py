"""`--method mann-whitney`: the rank test of single cells. `ranks/` holds its parts."""

from dataclasses import replace

import numpy as np

from signwise.io.stored.scores import LEVEL
from signwise.scoring.design.grouping import Grouping
from signwise.scoring.design.matching import check_matching, matched_design
from signwise.scoring.effects.levels import level_bytes
from signwise.scoring.genes import GeneChoice, Genes
from signwise.scoring.methods.ranks.cell_sizes import read_cells, with_size_genes
from signwise.scoring.methods.ranks.each_guide import Guides, cell_numbers
from signwise.scoring.methods.ranks.groups import Groups, require_few_groups
from signwise.scoring.methods.ranks.measuring import GroupLayout
from signwise.scoring.methods.ranks.strips import Comparison, gene_bytes, rank_genes
from signwise.scoring.methods.scorer import ROW_BYTES, Scorer
from signwise.scoring.reading.job import LATE_CODE_BYTES, Job, Needs, Scored
from signwise.scoring.reading.transposing import read_tiles

# z, the support and the effect size.
_SCORE_BYTES = 12
# Under --multiple each, the design has an entry for every guide of every cell.
_ENTRY_BYTES = 60
# What matching a cell by its covariates takes.
_MATCHING_BYTES = 100


class MannWhitney(Scorer):
    def needs(self, grouping: Grouping, genes: int) -> Needs:
        design, options = grouping.with_shams().design, grouping.options
        entries = len(design.group) - len(grouping.depth)
        working = LATE_CODE_BYTES + _ENTRY_BYTES * entries if entries else 0
        if grouping.identity is not None:  # Joining the shams' rows copies each layer twice.
            working += 8 * genes * len(design.rows) + _ENTRY_BYTES * len(grouping.depth)
        if grouping.covariates:
            working += LATE_CODE_BYTES + _MATCHING_BYTES * len(design.group)
        results = len(design.rows) * (genes * _SCORE_BYTES + ROW_BYTES) + level_bytes(design, genes)
        return Needs(results, gene_bytes(matched_design(grouping)[0], options), working)

    def score(self, job: Job, grouping: Grouping, genes: GeneChoice) -> tuple[Scored, Grouping]:
        if genes.for_size:
            grouping = with_size_genes(job, grouping, genes.for_size)
        each = job.options.each
        number = cell_numbers(job, grouping.design) if each else grouping.design.group
        strip, grouping = read_cells(job, grouping, number >= 0, genes)
        design, whole = matched_design(grouping)
        if grouping.covariates:
            check_matching(grouping, design)
        layout = GroupLayout.of(job, grouping, design, whole, genes.scored)
        comparison: Comparison
        if each:
            comparison = Guides.of(job, number, grouping, design, layout)
        else:
            require_few_groups(job.samples.name, design)
            comparison = Groups.of(job, strip, design.group, grouping.library_sizes, layout)
        scored = rank_genes(job, strip, comparison)
        del strip, comparison
        if grouping.identity is not None and (grouping := grouping.with_shams()).sham_rows.any():
            shams = _rank_shams(job, grouping.among_controls(), genes.scored)
            scored = _with_rows(scored, shams, grouping.sham_rows)
        scored.layers[LEVEL] = scored.layers[layout.effect_layer].copy()
        return scored, grouping


def _rank_shams(job: Job, grouping: Grouping, genes: Genes) -> Scored:
    """Each sham against the other controls, which are read once more by themselves."""
    job = replace(job, options=grouping.options)
    number = cell_numbers(job, grouping.design)
    strip = read_tiles(job, number >= 0, genes)[0]
    design, whole = matched_design(grouping)
    layout = GroupLayout.of(job, grouping, design, whole, genes)
    return rank_genes(job, strip, Guides.of(job, number, grouping, design, layout))


def _with_rows(scored: Scored, added: Scored, is_added: np.ndarray) -> Scored:
    order = np.argsort(np.argsort(is_added, kind="stable"))
    scored.z = np.vstack([scored.z, added.z])[order]
    for name, values in added.layers.items():
        scored.layers[name] = np.vstack([scored.layers[name], values])[order]
    return scored
