"""The steps of `zscore`, in order: open, design, plan, score, annotate."""

import logging
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from signwise.errors import InputError
from signwise.io.screens.matrix import dense_extents
from signwise.io.screens.screen import ReadOptions, Screen
from signwise.io.stored.scores import ScoreTable
from signwise.io.text.label_tables import read_gene_list
from signwise.parallel import Map, cluster_map, local_map
from signwise.resources import allowed_memory, allowed_threads
from signwise.scoring.assembly import assemble
from signwise.scoring.design.grouping import Grouping
from signwise.scoring.design.groups import Design
from signwise.scoring.design.samples import Samples
from signwise.scoring.effects.crowding import warn_about_crowding
from signwise.scoring.effects.size_factors import median_ratio_sizes
from signwise.scoring.engine.job import Job, Scored
from signwise.scoring.engine.plan import Plan, make_plan
from signwise.scoring.engine.slabs import Handle, Slab, cut
from signwise.scoring.engine.survey import warn_about_extremes, warn_about_scale
from signwise.scoring.engine.tiles import LocalStore, SharedStore, Store
from signwise.scoring.engine.transposing import read_tiles
from signwise.scoring.genes import Genes, join_genes
from signwise.scoring.methods import wells
from signwise.scoring.methods.ranks import each_guide as each
from signwise.scoring.methods.ranks import strips as ranks
from signwise.scoring.methods.well_values import DenseValues, SummedValues, Wells, WellValues
from signwise.scoring.opening import Inputs, open_inputs
from signwise.scoring.options import ScoreOptions

logger = logging.getLogger(__name__)

# Libraries and kernels that only some methods load, after the plan is made.
_LATE_CODE_BYTES = 40_000_000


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
        screens, read_options = open_inputs(inputs, options, memory, stack, machine.scratch)
        samples = Samples(screens)
        grouping = Grouping(samples, options)
        genes = all_genes = join_genes(screens, inputs.gene_column)
        if inputs.genes is not None:
            genes = genes.keep(read_gene_list(inputs.genes, genes.names, where=samples.name))
        plan, slabs = _plan(samples, read_options, grouping.design, genes, options, memory, threads)
        store = _store(screens, machine, plan.room)
        stack.callback(store.close)
        mapper = _mapper(screens, machine, plan, store, stack)
        job = Job(samples, options, plan, slabs, mapper, grouping.depth)

        if options.method != "precomputed":
            # Cells in a file stored by cell are summed as they are read, unless needed before.
            fused = options.cells and not options.top_genes and not options.min_depth
            job.measure_depth(grouping.used, only_gene_major=fused)
            grouping.settle()
        chosen_in: list[str] = []
        if options.top_genes:
            chosen_in, choosing = grouping.choosing_genes(inputs.top_genes_from)
            genes = genes.keep(job.top_genes(genes, choosing, options.top_genes))
        if options.ranked:
            scored = _rank_cells(job, grouping, genes, store)
        else:
            scored = _score_wells(job, grouping, genes, all_genes, store)
        _warn(job, grouping, genes, scored)
        return assemble(job, grouping, genes, scored, inputs, chosen_in)


def _plan(
    samples: Samples,
    read_options: ReadOptions,
    design: Design,
    genes: Genes,
    options: ScoreOptions,
    memory: int,
    threads: int,
) -> tuple[Plan, list[Slab]]:
    screens = samples.screens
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
        result_bytes=len(design.rows) * (width * (12 if options.ranked else 8) + 1000),
        working_bytes=_working_bytes(design, len(samples), width, options),
        gene_bytes=(ranks if options.ranked else wells).gene_bytes(design, options),
    )
    return plan, [
        Slab(handle, file, start, stop, screen.matrix.by_sample, int(lines[stop] - lines[start]))
        for file, (screen, lines) in enumerate(zip(screens, extents, strict=True))
        for handle in [Handle(screen.matrix, Path(screen.name), read_options)]
        for start, stop in cut(lines, plan.slab_values, screen.matrix.grain)
    ]


def _working_bytes(design: Design, samples: int, genes: int, options: ScoreOptions) -> int:
    if options.each:  # The design has an entry for every guide of every cell.
        return _LATE_CODE_BYTES + 60 * (len(design.group) - samples)
    if options.method == "difference":  # The spreads, for each replicate and context.
        return _LATE_CODE_BYTES + 24 * genes * (int(design.pool.max()) + 1)
    return 0


def _store(screens: list[Screen], machine: Machine, room: int) -> Store:
    scratch = machine.scratch
    if not machine.scheduler:
        return LocalStore(room, scratch)
    for screen in screens:
        if not screen.seekable:
            raise InputError(
                f"{screen.name} ({screen.format}) cannot be read in parts by workers. Save it as "
                "h5ad, or drop --scheduler."
            )
    return SharedStore(scratch or Path.cwd())


def _mapper(
    screens: list[Screen], machine: Machine, plan: Plan, store: Store, stack: ExitStack
) -> Map:
    if isinstance(store, SharedStore):
        shared = [*(Path(screen.name).absolute() for screen in screens), store.folder]
        return stack.enter_context(cluster_map(machine.scheduler or "", shared))
    return stack.enter_context(local_map(plan.threads))


def _rank_cells(job: Job, grouping: Grouping, genes: Genes, store: Store) -> Scored:
    name, packed, sample = job.samples.name, grouping.design, grouping.roles.sample
    if sample is None:
        ranks.require_few_groups(name, packed)
    keyed = packed.group if sample is None else each.cell_numbers(job, packed)
    block = read_tiles(job, keyed >= 0, genes, store)
    grouping.settle()
    design = grouping.design
    if sample is None:
        return ranks.rank_genes(
            job, block, ranks.Groups.of(job, block, packed, design, genes, store)
        )
    return ranks.rank_genes(job, block, each.Guides.of(job, keyed, sample, design, genes, store))


def _score_wells(
    job: Job, grouping: Grouping, genes: Genes, all_genes: Genes, store: Store
) -> Scored:
    def read(wanted: Genes) -> WellValues:
        if not job.options.pseudobulk:
            return DenseValues.of(job, grouping.design, wanted, store)
        packed = grouping.design
        block = read_tiles(job, packed.group >= 0, wanted, store)
        grouping.settle()
        return SummedValues.of(job, block, packed, grouping.design, wanted, store)

    # Like a sum, a size factor is over all the genes, whichever are scored.
    median_ratio = job.options.library_size == "median-ratio"
    values = read(all_genes if median_ratio else genes)
    layout = Wells.of(job, grouping.design)
    if median_ratio:
        layout.size = median_ratio_sizes(job, layout, values, store)
        if len(genes.names) < len(all_genes.names):
            values = read(genes)
    return wells.score_wells(job, layout, values, len(grouping.design.rows))


def _warn(job: Job, grouping: Grouping, genes: Genes, scored: Scored) -> None:
    name, options, rows = job.samples.name, job.options, grouping.design.rows
    grouping.report()
    warn_about_scale(name, job.found, options)
    if not options.ranked:
        warn_about_extremes(name, scored.z, genes.names)
    effect = scored.layers[options.effect_layer]
    warn_about_crowding(name, rows["condition_id"], genes.names, effect, scored.gains, options)
    if rows["replicate_id"].nunique() == 1 and not options.where:
        logger.info("These scores have one replicate. `evaluate` needs a second: merge one in.")
