"""The design of one run, which narrows as the samples' depths become known."""

import logging

import numpy as np

from signwise.errors import InputError, counted, nearest
from signwise.io.labels import label_texts, matching, natural_order
from signwise.io.stored.scores import stored_name
from signwise.io.stored.unscored import Unscored
from signwise.scoring.design.groups import build_design, report_left_out
from signwise.scoring.design.guides import guide_roles
from signwise.scoring.design.roles import combine, read_roles
from signwise.scoring.design.samples import Samples
from signwise.scoring.design.shams import add_shams
from signwise.scoring.options import ScoreOptions

logger = logging.getLogger(__name__)


class Grouping:
    def __init__(self, samples: Samples, options: ScoreOptions) -> None:
        self._name, self._options = samples.source(*options.named_columns), options
        self.roles = read_roles(samples, options)
        self._labelled = self.roles.used.copy()
        # Each sample's sum over its genes, or the user's library size. NaN until it is known.
        self.depth = np.full(len(samples), np.nan)
        if options.size_column:
            self.depth = samples.numbers(options.size_column, "--library-size")
            self.roles.leave_out(~np.isfinite(self.depth), f"no {options.size_column!r}")
            self._leave_out_shallow()
        if options.each:
            self.roles = guide_roles(self._name, self.roles, options)
        elif options.sham or options.sham_column:
            add_shams(samples, self.roles, options)
        self.design, self._warnings = build_design(self._name, self.roles, options)

    @property
    def used(self) -> np.ndarray:
        """For each sample, whether it counts."""
        return self.roles.used[: len(self.depth)]

    def settle(self) -> None:
        """Leave out the samples that have turned out too shallow."""
        before = int(self.used.sum())
        self._leave_out_shallow()
        if self.used.sum() != before:
            self.design, self._warnings = build_design(self._name, self.roles, self._options)

    def report(self) -> None:
        """Say what the final design leaves out."""
        report_left_out(self.roles, self._options)
        for warning in self._warnings:
            logger.warning(warning)

    def unscored(self) -> list[Unscored]:
        """The conditions that have no row in any replicate."""
        roles, options = self.roles, self._options
        columns = roles.treatment | roles.context
        treated = roles.by_entry(self._labelled) & ~roles.is_control & ~roles.is_sham
        condition, example = combine([own.codes for own in columns.values()], treated)
        lost = np.setdiff1d(np.arange(len(example)), condition[self.design.rows["example"]])
        if not len(lost):
            return []
        deep = np.bincount(condition[treated & roles.used], minlength=len(example))[lost]
        shallow = "no counts"
        if options.min_depth:
            shallow = f"a depth under {options.min_depth:,g} (--min-depth)"
        if options.size_column:
            shallow += f", or no {options.size_column!r}"
        few = "no replicate had enough controls to compare with"
        if options.unit == "cell":
            few = f"no replicate had {options.min_cells} treated and control cells (--min-cells)"
        names = [stored_name(name) for name in columns]
        labels = zip(*(label_texts(own[example[lost]]) for own in columns.values()), strict=True)
        return [
            Unscored(
                dict(zip(names, own, strict=True)),
                f"Its {counted(int(size), options.unit)} could not be scored: "
                f"{few if some_deep else f'each had {shallow}'}.",
            )
            for own, size, some_deep in zip(
                labels, np.bincount(condition[treated])[lost], deep, strict=True
            )
        ]

    def choosing_genes(self, wanted: list[str]) -> tuple[list[str], np.ndarray]:
        """The replicates that choose the genes, and their samples.

        By default there is one, so that any other can be held out.
        """
        replicate = self.roles.replicate[: len(self.depth)]
        present = sorted(replicate[self.used].unique(), key=natural_order)
        for name in wanted:
            if not matching(name, present):
                raise InputError(
                    f"{self._name} has no replicate {name!r}. {nearest(name, present)}"
                )
        chosen = [present[i] for name in wanted for i in matching(name, present)]
        if not chosen:
            chosen = present[:1]
            logger.info(
                f"The top genes are chosen in replicate {present[0]!r} alone, so hold out another, "
                "or name the training replicates with --top-genes-from."
            )
        return chosen, self.used & replicate.isin(chosen)

    def _leave_out_shallow(self) -> None:
        if self._options.counts:
            self.roles.leave_out(self.depth <= 0, "no counts")
        if least := self._options.min_depth:
            self.roles.leave_out(self.depth < least, f"a depth under {least:,g}")
