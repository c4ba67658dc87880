"""`--method mann-whitney`: the rank test of single cells. `ranks/` holds its parts."""

from signwise.scoring.design.grouping import Grouping
from signwise.scoring.engine.job import Job, Scored
from signwise.scoring.engine.plan import LATE_CODE_BYTES, Needs
from signwise.scoring.engine.transposing import read_tiles
from signwise.scoring.genes import GeneChoice, Genes
from signwise.scoring.methods.ranks.each_guide import Guides, cell_numbers
from signwise.scoring.methods.ranks.groups import Groups, require_few_groups
from signwise.scoring.methods.ranks.strips import gene_bytes, rank_genes
from signwise.scoring.methods.scorer import ROW_BYTES, Scorer

# z, the support and the effect size.
_SCORE_BYTES = 12
# Under --multiple each, the design has an entry for every guide of every cell.
_ENTRY_BYTES = 60


class MannWhitney(Scorer):
    def needs(self, grouping: Grouping, genes: int) -> Needs:
        design, options = grouping.design, grouping.options
        entries = len(design.group) - len(grouping.depth)
        return Needs(
            results=len(design.rows) * (genes * _SCORE_BYTES + ROW_BYTES),
            gene=gene_bytes(design, options),
            working=LATE_CODE_BYTES + _ENTRY_BYTES * entries if options.each else 0,
        )

    def score(self, job: Job, grouping: Grouping, genes: GeneChoice) -> tuple[Scored, Grouping]:
        compare = _against_other_cells if job.options.each else _against_controls
        return compare(job, grouping, genes.scored)


def _against_controls(job: Job, grouping: Grouping, genes: Genes) -> tuple[Scored, Grouping]:
    as_read = grouping.design
    require_few_groups(job.samples.name, as_read)
    strip, depth = read_tiles(job, as_read.group >= 0, genes)
    settled = grouping.with_depth(depth)
    return rank_genes(job, strip, Groups.of(job, strip, as_read, settled, genes)), settled


def _against_other_cells(job: Job, grouping: Grouping, genes: Genes) -> tuple[Scored, Grouping]:
    number = cell_numbers(job, grouping.design)
    strip, depth = read_tiles(job, number >= 0, genes)
    settled = grouping.with_depth(depth)
    return rank_genes(job, strip, Guides.of(job, number, settled, genes)), settled
