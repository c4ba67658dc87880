"""The steps of `zscore`, in order: open, design, plan, score, annotate."""

import logging
import os
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from signwise.errors import InputError, counted, nearest
from signwise.io.files import digest, is_path, stamp
from signwise.io.labels import as_list, matching, natural_order
from signwise.io.matrix import dense_extents
from signwise.io.scores import ScoreTable, stored_name
from signwise.io.screen import Screen
from signwise.io.tables import read_gene_list
from signwise.parallel import cluster_map, local_map
from signwise.resources import allowed_memory, allowed_threads
from signwise.scoring import ranks, wells
from signwise.scoring.annotate import annotate
from signwise.scoring.design import Design, build_design, report_left_out
from signwise.scoring.genes import Genes, gene_table, join_genes
from signwise.scoring.job import Job
from signwise.scoring.opening import Inputs, open_inputs
from signwise.scoring.options import ScoreOptions
from signwise.scoring.plan import make_plan
from signwise.scoring.roles import Roles, read_roles
from signwise.scoring.samples import Samples
from signwise.scoring.shams import add_shams
from signwise.scoring.slabs import Handle, Slab, cut
from signwise.scoring.tiles import LocalStore, SharedStore, Store
from signwise.scoring.values import warn_about_scale

logger = logging.getLogger(__name__)


@dataclass
class Machine:
    """How the work is done. None of this changes a result."""

    threads: int | None
    memory: str | int | None
    scratch: Path | None
    scheduler: str | None


def run(inputs: Inputs, options: ScoreOptions, machine: Machine) -> ScoreTable:
    memory, threads = allowed_memory(machine.memory), allowed_threads(machine.threads)
    with ExitStack() as stack:
        screens, read_options = open_inputs(inputs, options, memory, stack)
        samples = Samples(screens)
        roles = read_roles(samples, options)
        depth = np.full(len(samples), np.nan)
        if options.size_column:
            depth = samples.numbers(options.size_column, "--library-size")
            roles.leave_out(~np.isfinite(depth), f"no {options.size_column!r}")
            _leave_out_shallow(roles, depth, options)
        if options.sham or options.sham_column:
            add_shams(samples, roles, options)
        design, warnings = build_design(samples.name, roles, options)
        genes = join_genes(screens, inputs.gene_column)
        if inputs.genes is not None:
            genes = genes.keep(read_gene_list(inputs.genes, genes.names, where=samples.name))

        # Reading the extents also refuses a damaged indptr, so wells need it too.
        extents = [screen.matrix.extents() for screen in screens]
        if not options.cells:  # Wells are scored as dense blocks, zeros included.
            extents = [dense_extents(screen.matrix) for screen in screens]
        width = min(len(genes.names), options.top_genes or len(genes.names))
        plan = make_plan(
            samples.name,
            screens,
            extents,
            memory=memory,
            threads=threads,
            result_bytes=len(design.rows) * (width * (8 if options.cells else 4) + 1000),
            gene_bytes=(ranks if options.cells else wells).gene_bytes(design),
        )
        slabs = [
            Slab(
                handle, file, start, stop, screen.matrix.by_sample, int(lines[stop] - lines[start])
            )
            for file, (screen, lines) in enumerate(zip(screens, extents, strict=True))
            for handle in [Handle(screen.matrix, Path(screen.name), read_options)]
            for start, stop in cut(lines, plan.slab_values, screen.matrix.grain)
        ]
        store = _store(screens, machine, plan.room)
        stack.callback(store.close)
        if isinstance(store, SharedStore):
            shared = [*(Path(screen.name).absolute() for screen in screens), store.folder]
            mapper = stack.enter_context(cluster_map(machine.scheduler or "", shared))
        else:
            mapper = stack.enter_context(local_map(plan.threads))
        job = Job(samples, options, plan, slabs, mapper, depth)

        def settled() -> tuple[Design, list[str]]:
            """The design once the depths are known."""
            before = int(roles.used.sum())
            _leave_out_shallow(roles, depth, options)
            if roles.used.sum() == before:
                return design, warnings
            return build_design(samples.name, roles, options)

        # The rank test sums a file stored by cell as it reads it, unless the sums are needed first.
        fused = options.cells and not options.top_genes and not options.min_depth
        if options.method != "precomputed":
            job.measure_depth(roles.used, only_gene_major=fused)
            design, warnings = settled()
        chosen_in = []
        if options.top_genes:
            chosen_in = _filter_replicates(samples.name, roles, inputs.top_genes_from)
            chosen = roles.used & roles.replicate.isin(chosen_in)
            genes = genes.keep(job.top_genes(genes, chosen, options.top_genes))
        layers = {}
        if options.cells:
            packed, tiles = design, ranks.read_tiles(job, design, genes, store)
            design, warnings = settled()
            z, layers["support"] = ranks.rank_tiles(job, tiles, packed, design, genes)
        else:
            z = wells.score_wells(job, design, genes, store)

        report_left_out(roles, options)
        for warning in warnings:
            logger.warning(warning)
        warn_about_scale(samples.name, job.found, options)
        result = _assemble(job, roles, design, genes, z, layers, inputs, chosen_in)
    if len(set(design.rows["replicate_id"])) == 1 and not options.where:
        logger.info("These scores have one replicate. `evaluate` needs a second: merge one in.")
    return result


def _store(screens: list[Screen], machine: Machine, room: int) -> Store:
    scratch = machine.scratch
    if scratch and not (scratch.is_dir() and os.access(scratch, os.W_OK)):
        raise InputError(f"--scratch {scratch} is not a writable folder. Create it first.")
    if not machine.scheduler:
        return LocalStore(room, scratch)
    for screen in screens:
        if not screen.seekable:
            raise InputError(
                f"{screen.name} ({screen.format}) cannot be read in parts by workers. Save it as "
                "h5ad, or drop --scheduler."
            )
    return SharedStore(scratch or Path.cwd())


def _leave_out_shallow(roles: Roles, depth: np.ndarray, options: ScoreOptions) -> None:
    if options.library_size != "none":
        roles.leave_out(depth <= 0, "no counts")
    if options.min_depth:
        roles.leave_out(depth < options.min_depth, f"a depth under {options.min_depth:,g}")


def _filter_replicates(name: str, roles: Roles, wanted: list[str]) -> list[str]:
    """The replicates that choose the genes: one by default, so that any other can be held out."""
    present = sorted(roles.replicate[roles.used].unique(), key=natural_order)
    for replicate in wanted:
        if not matching(replicate, present):
            raise InputError(
                f"{name} has no replicate {replicate!r}. {nearest(replicate, present)}"
            )
    chosen = [present[i] for replicate in wanted for i in matching(replicate, present)]
    if not chosen:
        logger.info(
            f"The top genes are chosen in replicate {present[0]!r} alone, so hold out another, or "
            "name the training replicates with --top-genes-from."
        )
    return chosen or present[:1]


def _recorded(inputs: Inputs) -> dict[str, object]:
    """The options for reading that are text or paths. A table in memory has no name to record."""
    recorded = {name: value for name, value in vars(inputs).items() if is_path(value)}
    for name in ("metadata", "metadata_key", "sample_column"):
        values = as_list(getattr(inputs, name))
        if values and all(map(is_path, values)):
            recorded[name] = values if len(values) > 1 else values[0]
    return recorded


def _assemble(
    job: Job,
    roles: Roles,
    design: Design,
    genes: Genes,
    z: np.ndarray,
    layers: dict[str, np.ndarray],
    inputs: Inputs,
    chosen_in: list[str],
) -> ScoreTable:
    samples, options = job.samples, job.options
    counts = options.library_size != "none" or (job.found.lowest >= 0 and not job.found.fractional)
    depth = job.depth if counts and options.method != "precomputed" else None
    skipped = [samples.find(options.replicate, "--replicate")] if options.replicate else []
    obs, per_row, varying = annotate(samples, roles, design, depth, skipped)
    result = ScoreTable(z, obs, gene_table(samples.screens[0], genes), layers)
    stamp(
        result,
        "scores",
        options={**asdict(options), **_recorded(inputs)},
        inputs={
            "files": [screen.name for screen in samples.screens],
            "fingerprint": digest(genes.names, design.group, job.depth, z),
        },
        treatment_columns=[stored_name(column) for column in roles.treatment],
        context_columns=[stored_name(column) for column in roles.context],
        row_columns=per_row,
        varying_columns=[stored_name(column) for column in varying],
        genes_chosen_in=chosen_in,
        left_out=[f"{counted(n, options.unit)} with {why}" for why, n in roles.left_out.items()],
    )
    return result
