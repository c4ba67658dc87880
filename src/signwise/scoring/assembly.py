"""The scores with their annotations and header, as they are stored."""

from dataclasses import asdict
from typing import cast

import numpy as np

from signwise.io.sources import is_path
from signwise.io.stored.files import digest
from signwise.io.stored.headers import stamp
from signwise.io.stored.scores import (
    CONTROL_SET_COLUMN,
    CONTROL_SETS,
    PLATE_MAP,
    SHARED_BASELINE,
    stored_name,
)
from signwise.io.stored.scores_header import ScoresHeader, ScoresOptions
from signwise.io.stored.tables import StoredTable
from signwise.io.stored.unscored import header_entry
from signwise.runtime.messages import counted, flag, worded
from signwise.scoring.annotate import annotate, describe_unscored
from signwise.scoring.design.grouping import Grouping
from signwise.scoring.design.labels.units import warn_about_units
from signwise.scoring.effects.levels import settle_levels
from signwise.scoring.genes import GeneChoice, gene_table
from signwise.scoring.opening import Inputs
from signwise.scoring.reading.job import Job, Scored


def assemble(
    job: Job, grouping: Grouping, genes: GeneChoice, scored: Scored, inputs: Inputs
) -> StoredTable:
    samples, options, roles, design = job.samples, job.options, grouping.roles, grouping.design
    counts = options.counts or (job.found.lowest >= 0 and not job.found.fractional)
    depth = grouping.depth if counts and not options.precomputed else None
    skipped = [samples.find(options.replicate, flag("replicate"))] if options.replicate else []
    obs, per_row, varying = annotate(samples, roles, design, depth, skipped)
    if roles.is_baseline is not None:
        strata = design.group[roles.is_baseline & (design.group >= 0)]
        rows = design.row[np.isin(design.stratum, strata)]
        obs[SHARED_BASELINE] = np.isin(np.arange(len(obs)), rows).astype(np.float32)
    warn_about_units(samples, varying)
    result = StoredTable(scored.z, obs, gene_table(samples.screens[0], genes.scored), scored.layers)
    if scored.controls:
        size = design.size[: design.strata]
        if options.reference == "plate":
            once = design.group[: len(samples)]  # The shams' entries follow the samples.
            size = np.bincount(design.stratum[once[once >= 0]], minlength=design.strata)
        result.varm, result.uns[CONTROL_SETS] = settle_levels(
            scored.layers, scored.controls, design, size, obs[CONTROL_SET_COLUMN]
        )
    if scored.plate_map is not None:
        result.uns[PLATE_MAP] = scored.plate_map
    stamp(
        result,
        "scores",
        ScoresHeader(
            options=cast(ScoresOptions, asdict(options) | _recorded(inputs)),
            inputs={
                "files": [screen.name for screen in samples.screens[: len(inputs.sources)]],
                "fingerprint": digest(genes.scored.names, design.group, grouping.depth, scored.z),
            },
            treatment_columns=[stored_name(column) for column in roles.treatment],
            context_columns=[stored_name(column) for column in roles.context],
            row_columns=per_row,
            varying_columns=[stored_name(column) for column in varying],
            genes_chosen_in=genes.chosen_in,
            size_genes=genes.for_size.names if genes.for_size else None,
            slopes_learnt_in=scored.slopes_learnt_in,
            fractional_counts=(options.counts and job.found.fractional) or None,
            left_out=[
                f"{counted(n, options.unit)} with {worded(why)}"
                for why, n in roles.left_out.items()
            ],
            unscored=header_entry(
                describe_unscored(samples, grouping, obs.columns),
                [stored_name(own) for own in roles.treatment | roles.context],
            ),
        ),
    )
    return result


def _recorded(inputs: Inputs) -> dict[str, object]:
    """The options for reading that are text or paths. A table in memory has no name to record."""
    recorded = {name: value for name, value in vars(inputs).items() if is_path(value)}
    for name in ("metadata", "metadata_key", "sample_column"):
        values = getattr(inputs, name)
        if values and all(map(is_path, values)):
            recorded[name] = values if len(values) > 1 else values[0]
    return recorded | ({"missing": list(inputs.missing)} if inputs.missing else {})
