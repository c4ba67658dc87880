"""All that a fit knows but the scores, so that it can be repeated on any of the replicates."""

from dataclasses import dataclass
from typing import Any

from signwise.models.baselines import fit_pca, fit_raw
from signwise.models.diagonal import fit_diagonal
from signwise.models.estimate import SILENT, Array, Controls, Estimate, Report
from signwise.models.kernel import Block
from signwise.models.layout import Fold, Layout
from signwise.models.lowrank import fit_lowrank
from signwise.models.options import Options
from signwise.models.partition import partition
from signwise.models.robust.model import FEWEST_LONE_CONDITIONS, fit_robust, unshrunk
from signwise.profile_stack import ProfileStack


@dataclass(frozen=True)
class Design:
    """`blocks` describe the rows of `fold`; `control_set` and `control_share` are R x P."""

    fold: Fold
    blocks: list[Block]
    control_set: Array
    control_share: Array
    options: Options

    def layout(self, scores: ProfileStack, replicates: Array | None = None) -> Layout:
        """The scores, or those of some replicates, as the model sees them."""
        controls = Controls(self.control_set, self.control_share)
        if replicates is not None:
            scores = scores.take(replicates)
            controls = Controls(*(own[replicates] for own in controls))
        return Layout(scores, self.fold, controls)

    def too_small(self, layout: Layout) -> bool:
        """Whether the robust model has too little to learn the noise from."""
        few = layout.scores.shape[1] < FEWEST_LONE_CONDITIONS
        return self.options.model == "robust" and not layout.replicated and few

    def fit(
        self, layout: Layout, report: Report = SILENT
    ) -> tuple[Estimate, list[Block], list[Array]]:
        """The estimate, and the blocks and groups of conditions that its kernel used."""
        options, n_rows = self.options, layout.scores.shape[1]
        blocks = [] if self.too_small(layout) else layout.blocks(self.blocks)
        size = options.group_size(n_rows, has_embedding=bool(blocks))
        groups = partition(blocks, n_rows, size=size)
        return self._estimate(layout, blocks, groups, report), blocks, groups

    def _estimate(
        self, layout: Layout, blocks: list[Block], groups: list[Array], report: Report
    ) -> Estimate:
        scores, options = layout.scores, self.options
        if self.too_small(layout):
            return unshrunk(scores, options.seed)
        if options.model == "raw":
            return fit_raw(scores)
        common: dict[str, Any] = {"report": report}
        if options.uses("--rank"):
            common |= {"rank": options.rank, "seed": options.seed}
        if options.model == "pca":
            return fit_pca(scores, **common)
        common |= {"lengthscale": options.lengthscale_for(blocks), "free_scale": options.free_scale}
        if options.model == "robust":
            return fit_robust(scores, blocks, groups, controls=layout.controls, **common)
        if options.model == "lowrank":
            return fit_lowrank(scores, blocks, groups, **common)
        return fit_diagonal(scores, blocks, groups, **common)
