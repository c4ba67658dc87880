"""The options of `embed`: what the file says about which conditions are alike."""

from signwise.advice.design import vocabulary as words
from signwise.advice.design.columns import SampleColumn, groups, varies
from signwise.advice.design.layout import TreatmentLayout
from signwise.advice.design.strata import is_time
from signwise.advice.design.treatments import has_log
from signwise.advice.proposal import Notes, quote
from signwise.runtime.messages import counted, listing

# Fewer compounds than this cannot show how structure relates to effect.
_LEAST_COMPOUNDS = 20
_MOST_CHECKED = 3000


def embed_options(layout: TreatmentLayout, notes: Notes) -> list[str]:
    """One block for the treatment, one for its dose and one for each context; none if all fail.

    Args:
        layout: The screen's design.
        notes: Gathers the reasons.
    """
    # `zscore` keeps the columns that are constant in the samples that it scores.
    treated = layout.treated.copy()
    for column in layout.condition:
        treated &= column.codes >= 0
    blocks: list[tuple[str, SampleColumn]] = []
    options = []
    if treated.any() and not layout.lists:
        condition = groups(layout.condition, treated)
        kept = [c for c in layout.columns if c.filled(treated) and not varies(c, condition)]
        blocks, incomplete = _agent_blocks(layout, kept, notes)
        options = ["--allow-missing"] * incomplete
        amounts = [c for c in layout.amounts if c is layout.dose or is_time(c)]
        # A label such as 'Dex_10' holds the dose, and then one drug has several.
        alike = groups([column for _, column in blocks], treated)
        if (dose := layout.dose) and dose in kept and dose not in amounts:
            in_class = all(option == "--one-hot" for option, _ in blocks)
            if in_class and not any(c.named(words.MECHANISM) for _, c in blocks):
                amounts += [dose] * varies(dose, alike)
        for column in amounts:
            blocks.append(("--log" if has_log(column.labels_of(treated)) else "--one-hot", column))
    blocks += [("--one-hot", column) for column in layout.strata.contexts]
    if not blocks:
        notes.reasons.append(
            "There is nothing to embed: no column says which conditions are alike, as a structure, "
            "a target, a dose or a context would. `fit` needs no embedding. If you have a table of "
            "structures or targets, see `signwise embed --help`."
        )
        return []
    notes.reasons.append(
        f"Conditions that are alike in {listing(c.name for _, c in blocks)} may respond alike. "
        "`fit` learns how far that holds."
    )
    return [word for option, column in blocks for word in (option, column.name)] + options


def _agent_blocks(
    layout: TreatmentLayout, kept: list[SampleColumn], notes: Notes
) -> tuple[list[tuple[str, SampleColumn]], bool]:
    """The best description that every treatment has, and whether it has gaps after all."""
    first, treated = layout.agents[0], layout.treated
    number = len(first.labels_of(treated))
    recurs = number > 1 and len(layout.condition) > 1
    if len(layout.agents) > 1:
        return [("--one-hot", column) for column in layout.agents], False
    if layout.coarser and len(layout.coarser.labels_of(treated)) < 0.9 * number:
        return [("--one-hot", layout.coarser)], False
    structures = [c for c in kept if "smiles" in c.words or words.are_smiles(c.labels)]
    smiles = max(structures, key=lambda column: column.filled(treated), default=None)
    lacking = _without_structure(smiles, layout) if smiles else 0
    if smiles and not lacking and (number >= _LEAST_COMPOUNDS or not recurs):
        return [("--smiles", smiles)], False
    classes = [
        column
        for column in kept
        if column.named(words.MECHANISM | {"drug", "compound"})
        and column not in layout.condition
        and column.filled(treated) == 1
        and 1 < len(column.labels_of(treated)) < 0.9 * number
    ]
    blocks = [("--one-hot", column) for column in classes[:1] + [first] * recurs]
    if smiles and lacking:
        if not blocks and lacking < number / 2:
            notes.reasons.append(
                f"{smiles.name!r} has no usable structure for {counted(lacking, 'treatment')}, "
                "which --allow-missing counts as similar to nothing."
            )
            return [("--smiles", smiles)], True
        notes.choices.append(
            f"{smiles.name!r} has no usable structure for {counted(lacking, 'treatment')}. To use "
            f"it all the same, embed with --smiles {quote(smiles.name)} --allow-missing."
        )
    return blocks, False


def _without_structure(smiles: SampleColumn, layout: TreatmentLayout) -> int:
    """How many treatments `embed --smiles` would refuse. A very large library is only sampled."""
    from signwise.embedding.structures import BadSmiles, parent_structure

    bad = []
    for text in smiles.labels_of(layout.treated)[:_MOST_CHECKED]:
        try:
            parent_structure(text)
        except BadSmiles:
            bad.append(text)
    unusable = layout.treated & (smiles.having(bad) | (smiles.codes < 0))
    return len(layout.agents[0].labels_of(unusable))
