"""The design of one run, which narrows as the samples' depths become known."""

from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from signwise.io.labels import label_texts, matching, natural_order
from signwise.io.stored.scores import stored_name
from signwise.io.stored.unscored import Unscored
from signwise.runtime.messages import InputError, counted, flag, inform, nearest, warn
from signwise.scoring.design.baselines import share_baselines
from signwise.scoring.design.covariates import Covariate, read_covariates
from signwise.scoring.design.groups import Design, build_design, warn_about_left_out
from signwise.scoring.design.guides import guide_roles
from signwise.scoring.design.places import Places, read_places
from signwise.scoring.design.roles import Roles, combine, read_roles
from signwise.scoring.design.samples import Samples
from signwise.scoring.design.shams import control_identities, set_shams_aside, with_sham_entries
from signwise.scoring.options import ScoreOptions


@dataclass(frozen=True)
class Grouping:
    """Each sample's role and depth, and the design that follows from them."""

    name: str
    options: ScoreOptions
    roles: Roles
    # Each sample's sum over its genes, or the user's library size. NaN where it is not yet known.
    depth: np.ndarray
    design: Design
    # What the design leaves out, and the samples that had their labels before any was left out.
    warnings: list[str]
    labelled: np.ndarray
    places: Places | None
    covariates: list[Covariate]
    # The library sizes of single cells, where they are not the depths.
    sizes: np.ndarray | None = None
    # Each sample's guide or place, where the controls are to be scored as shams too.
    identity: pd.Categorical | None = None

    @classmethod
    def of(
        cls, samples: Samples, options: ScoreOptions, ids: np.ndarray | None = None
    ) -> "Grouping":
        """As far as the annotations tell. Any `ids` stand in for the samples' own."""
        name, roles = samples.source(*options.named_columns), read_roles(samples, options, ids)
        roles = share_baselines(samples, roles, options)
        labelled, depth = roles.used.copy(), np.full(len(samples), np.nan)
        if options.size_column:
            depth = samples.numbers(options.size_column, flag("library_size"))
            roles.leave_out(~np.isfinite(depth), f"no {options.size_column!r}")
            roles = _without_shallow(roles, depth, options)
        places = read_places(samples, roles, options) if options.well else None
        covariates = read_covariates(samples, roles, options)
        identity = None
        if options.each:
            roles = guide_roles(name, roles, options)
        # A pseudobulk of all the controls cannot be taken apart again.
        elif options.sham or (options.sham is None and options.sham_column and options.pseudobulk):
            set_shams_aside(samples, roles, options)
        elif options.sham is None and roles.is_baseline is None:
            identity = control_identities(samples, roles, places, options)
        design, warnings = build_design(name, roles, options)
        known = name, options, roles, depth, design, warnings, labelled, places, covariates
        return cls(*known, identity=identity)

    def with_shams(self) -> "Grouping":
        """With an entry and a row for each control that has an `identity`, after the samples."""
        if self.identity is None:
            return self
        roles = with_sham_entries(self.roles, self.identity, self.options)
        design, _ = build_design(self.name, roles, self.options)
        rows = design.rows
        rows["n_control"] -= rows["n_treated"] * roles.is_sham[rows["example"]]
        return replace(self, roles=roles, design=design, identity=None)

    def among_controls(self) -> "Grouping":
        """The shams of `with_shams` and their controls alone, as `--multiple each` has them."""
        options, roles = copy(self.options), self.roles
        options.multiple = "each"
        roles = replace(roles, used=(self.design.group >= 0) & (roles.is_control | roles.is_sham))
        design, _ = build_design(self.name, roles, options)
        return replace(self, options=options, roles=roles, design=design)

    @property
    def sham_rows(self) -> np.ndarray:
        """A mask of the design's rows that are shams."""
        return np.asarray(self.roles.is_sham[self.design.rows["example"]])

    @property
    def used(self) -> np.ndarray:
        """For each sample, whether it counts."""
        return self.roles.used[: len(self.depth)]

    @property
    def library_sizes(self) -> np.ndarray:
        """What each sample's values are divided by."""
        if self.sizes is not None:
            return self.sizes
        return self.depth if self.options.counts else np.ones(len(self.depth))

    def conditions(self) -> np.ndarray:
        """Each entry's condition as a number, or -1. The controls of a context are one."""
        design = self.design
        row = np.append(design.row, -1)[design.group]
        condition = np.append(pd.factorize(design.rows["condition_id"])[0], -1)[row]
        contexts = [labels.codes for labels in self.roles.context.values()]
        return combine([condition, *contexts], design.group >= 0)[0]

    def with_depth(self, found: np.ndarray) -> "Grouping":
        """Without the samples that these depths show to be too shallow. NaN says nothing new."""
        depth = np.where(np.isnan(found), self.depth, found)
        return self._narrowed(_without_shallow(self.roles, depth, self.options), depth=depth)

    def with_sizes(self, sizes: np.ndarray) -> "Grouping":
        """With these library sizes, and without the samples for which they are 0."""
        roles = _without_shallow(self.roles, self.depth, self.options)
        roles.leave_out(sizes <= 0, f"no counts of the {flag('size_genes')}")
        return self._narrowed(roles, sizes=sizes)

    def _narrowed(self, roles: Roles, **known: Any) -> "Grouping":
        narrowed = replace(self, roles=roles, **known)
        if narrowed.used.sum() == self.used.sum():
            return narrowed
        design, warnings = build_design(self.name, narrowed.roles, self.options)
        return replace(narrowed, design=design, warnings=warnings)

    def warn(self) -> None:
        """Say what the design leaves out."""
        warn_about_left_out(self.roles, self.options)
        for warning in self.warnings:
            warn(warning)

    def unscored(self) -> list[Unscored]:
        """The conditions that have no row in any replicate."""
        roles, options = self.roles, self.options
        columns = roles.treatment | roles.context
        treated = roles.by_entry(self.labelled) & ~roles.is_control & ~roles.is_sham
        condition, example = combine([own.codes for own in columns.values()], treated)
        lost = np.setdiff1d(np.arange(len(example)), condition[self.design.rows["example"]])
        if not len(lost):
            return []
        deep = np.bincount(condition[treated & roles.used], minlength=len(example))[lost]
        shallow = "no counts"
        if options.min_depth:
            shallow = f"a depth under {options.min_depth:,g} ({flag('min_depth')})"
        if options.size_column:
            shallow += f", or no {options.size_column!r}"
        few = "no replicate had enough controls to compare with"
        if options.unit == "cell":
            few = (
                f"no replicate had {options.min_cells} treated and control cells "
                f"({flag('min_cells')})"
            )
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
                raise InputError(f"{self.name} has no replicate {name!r}. {nearest(name, present)}")
        chosen = [present[i] for name in wanted for i in matching(name, present)]
        if not chosen:
            chosen = present[:1]
            inform(
                f"The top genes are chosen in replicate {present[0]!r} alone, so hold out another, "
                f"or name the training replicates with {flag('top_genes_from')}."
            )
        return chosen, self.used & replicate.isin(chosen)


def _without_shallow(roles: Roles, depth: np.ndarray, options: ScoreOptions) -> Roles:
    roles = replace(roles, used=roles.used.copy(), left_out=dict(roles.left_out))
    if options.counts:
        roles.leave_out(depth <= 0, "no counts")
    if least := options.min_depth:
        roles.leave_out(depth < least, f"a depth under {least:,g}")
    return roles
