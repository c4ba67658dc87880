"""Rows of a matrix that are no genes: summaries, decoys, contaminants, guides, antibodies or peaks.

They are cut from the matrix itself as a file is opened, so no library size can include them, and a
worker that opens the file again sees the same genes.
"""

import re

import numpy as np
import pandas as pd

from signwise.io.labels import as_labels, label_texts, lookup_column, name_key
from signwise.io.screens.matrix import keep_genes
from signwise.io.screens.screen import Annotations, ReadOptions, Screen
from signwise.runtime.messages import InputError, counted, flag, listing, nearest

EVERY_TYPE = "all"
_SUMMARY = re.compile(
    # HTSeq. Its early versions wrote no underscores, and R puts an X before them.
    r"__[A-Za-z_]+|(X__)?(no_feature|ambiguous|too_low_aQual|not_aligned|alignment_not_unique)"
    r"|N_(unmapped|multimapping|noFeature|ambiguous)"  # STAR
    r"|_(ambiguous|ambiguous_readpair_position|empty|lowaqual|notaligned)"  # DEXSeq
    r"|Unassigned_[A-Za-z_]+"  # featureCounts
)
# How search engines mark the proteins that are not the sample's: by a column, or in the id.
FLAG_TITLE = re.compile(r"reverse|(potential[_.])?contaminant|only[_.]identified[_.]by[_.]site")
_FOREIGN_ID = re.compile(r"REV__|CON__|(rev|contam)_\w\w\||Cont_|DECOY_|cRAP-")
_TYPE_TITLE = re.compile(r"(\w+:)?(feature[_.]?(bio)?types?([-_.].*)?|type|modality|assay)")
_EXPRESSION = re.compile(r"gene[_.]?expression|gex")
# Without one of those labels, the column may hold biotypes such as lncRNA, which are all genes.
_OTHER = re.compile(r".*_capture|adt|hto|peaks|atac|spike.?in")
# These are the measurements themselves in proteomics and pooled screens, and others beside RNA.
_OTHER_BESIDE_RNA = re.compile(r"antibody|protein(_expression)?|crispr|guides?|s?grna")


def is_summary(name: str) -> bool:
    """Whether a counter writes a row of this name for the reads that it gave to no gene."""
    return _SUMMARY.fullmatch(name) is not None


def leave_out_other_features(screen: Screen, options: ReadOptions) -> None:
    """Keep gene expression, or the feature type that `options.modality` names, with a note."""
    # In an h5mu the modality has been chosen already.
    wanted = None if screen.format.startswith("h5mu") else options.modality
    kept = _of_wanted_type(screen, wanted)
    names = [screen.genes.ids()]
    for column in lookup_column(options.gene_column or "", list(screen.genes.columns))[:1]:
        names.append(label_texts(as_labels(screen.genes.read(column))).tolist())
    summaries = {i: n for own in names for i, n in enumerate(own) if _SUMMARY.fullmatch(n)}
    # Alone, this could be a measurement's name.
    if summaries and set(summaries.values()) != {"ambiguous"}:
        kept[list(summaries)] = False
        screen.notes.append(
            f"has {counted(len(summaries), 'summary row')} from the read counter, left out of the "
            f"genes and the library size: {listing(summaries.values())}."
        )
    foreign = np.array([_FOREIGN_ID.match(name) is not None for name in names[0]])
    for column in screen.genes.columns:
        if FLAG_TITLE.fullmatch(name_key(column)):
            foreign |= label_texts(as_labels(screen.genes.read(column))) == "+"
    if foreign.any() and not foreign.all():
        kept &= ~foreign
        examples = listing(np.array(names[0], object)[foreign], 3)
        screen.notes.append(
            f"has {counted(int(foreign.sum()), 'protein')} marked as a decoy, a contaminant or "
            f"identified only by a site, left out: {examples}."
        )
    if not kept.any():
        raise InputError(f"{screen.name} has summary rows and no genes. Pass the table of counts.")
    if not kept.all():
        keep_genes(screen.matrix, kept)
        screen.genes = screen.genes.take(np.flatnonzero(kept))


def feature_types(genes: Annotations) -> pd.Categorical | None:
    """Each feature's type, such as 'Antibody Capture', if a column gives it."""
    for column in genes.columns:
        if _TYPE_TITLE.fullmatch(name_key(column)):
            try:
                types = as_labels(genes.read(column)).remove_unused_categories()
            except InputError:
                continue  # An unreadable column that nobody asked for is no reason to stop.
            keys = [name_key(label) for label in types.categories]
            if any(map(_EXPRESSION.fullmatch, keys)) or not all(_are_genes(keys)):
                return types
    return None


def _are_genes(types: list[str]) -> list[bool]:
    if any(marked := [bool(_EXPRESSION.fullmatch(key)) for key in types]):
        return marked
    others = [_OTHER, _OTHER_BESIDE_RNA] if "rna" in types else [_OTHER]
    return [not any(other.fullmatch(key) for other in others) for key in types]


def _of_wanted_type(screen: Screen, wanted: str | None) -> np.ndarray:
    everything = np.ones(screen.genes.length, bool)
    types = feature_types(screen.genes)
    if types is None and wanted:
        raise InputError(
            f"{screen.name} is not an h5mu file, and has no feature types. Leave out "
            f"{flag('modality')}."
        )
    if types is None or wanted == EVERY_TYPE:
        return everything
    keys = [name_key(label) for label in types.categories]
    if wanted:
        chosen = [key == name_key(wanted) for key in keys]
        if not any(chosen):
            raise InputError(
                f"{screen.name} has no feature type {wanted!r} for {flag('modality')}. "
                + nearest(wanted, types.categories)
            )
    else:
        chosen = _are_genes(keys)
    # A feature without a type is taken for a gene.
    kept = np.array([*chosen, not wanted])[types.codes]
    if not kept.any():
        if len(keys) > 1:
            screen.notes.append(
                f"has no gene expression, so its features of the types {listing(types.categories)} "
                "are scored together and share a library size. Choose one type with "
                f"{flag('modality')}."
            )
        return everything
    if not kept.all() and not wanted:
        screen.has_other_types = not screen.format.startswith("h5mu")
        choice = f" {flag('modality')} chooses another type." * screen.has_other_types
        screen.notes.append(
            f"has {counted(int((~kept).sum()), 'feature')} other than gene expression, left out of "
            f"the genes and the library size: {listing(pd.unique(label_texts(types)[~kept]))}."
            + choice
        )
    return kept
