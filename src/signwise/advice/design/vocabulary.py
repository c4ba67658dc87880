"""What the names of columns, and their labels, usually mean in a screen."""

import re
from collections import Counter
from collections.abc import Sequence
from statistics import median

from signwise.io.text.units import (
    DOSE_WORDS,
    TIME_BASE,
    TIME_WORDS,
    name_words,
    parse_unit,
    split_quantity,
)


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


GUIDE = _words("guide guides grna sgrna protospacer sirna shrna construct call")
TREATMENT = GUIDE | _words(
    "treatment treat trt pert perturbation perturbagen drug compound chemical agent product "
    "condition target gene knockout ko stim stimulus stimulation ligand cytokine group"
)
CATEGORY = _words("type class category role kind status")
CONTROL = _words("control controls ctrl ctl cntrl")
POSITIVE = _words("pos positive")
SOLVENT = _words("solvent vehicle diluent")
DONOR = _words("donor patient subject individual ind participant mouse rat animal")
REPLICATE = DONOR | _words("rep replicate replicates biorep repl repeat")
BATCH = _words("plate batch lane run experiment culture gem gemgroup library lib chip pool study")
POSITION = _words("well row col column position site field")
DEMOGRAPHY = _words("sex gender age")
COVARIATE = DEMOGRAPHY | _words(
    "rin rqn dv200 pmi mito mt mitochondrial batch pool prep extraction operator kit viability"
)
TRAIT = DEMOGRAPHY | _words("disease diagnosis genotype strain")
CONTEXT = _words("context line cellline celltype tissue organ stim stimulation lineage")
CLUSTER = _words("cluster clusters annotation ident leiden louvain")
# What was measured or decided after the treatment, and so is no part of the design.
OUTCOME = _words(
    "phase qc flag flagged pass outlier doublet singlet split mixscape n num count counts score "
    "pct percent frac umis comments snn"
)
MECHANISM = _words("target moa mechanism pathway family class gene")
DEPTH = _words("total umi umis count counts ncount ncounts depth reads size libsize sum numi")
NOT_DEPTH = _words("genes ngenes features feature nfeature detected guide mito mt atac adt hto")
LEVELS = _words("low lo mid middle medium med high hi")
# Labels of a column that sorts samples into kinds, and does not say what was applied.
KINDS = _words("trt pert poscon sample compound test targeting experimental")

_DESIGN = (DOSE_WORDS | TIME_WORDS | REPLICATE | POSITION) | _words(
    "plate batch lane depth treatment condition drug compound line"
)
_QUALIFIERS = _words("id value number no index bio tech pert um nm mm mg kg ng ml h hr min point")
_TOTAL = re.compile(r"(total|n)_(counts?|umis?|reads)|total|library_size")
_FILLER = _words("sg si sh g guide grna sgrna sirna shrna rna only rep cells pct for human site")
_CONTROLS = [
    r"pbs|saline|water|wt|wildtype|e?gfp|lacz|luc(iferase)?|aavs|none|medi(um|a)|ethanol|etoh",
    r"(un|non|not)(treated|trt|stim(ulated)?|perturbed|infected)|mock|placebo|sham|baseline|naive"
    r"|safe(harbou?r|targeting)|intergenic|emptyvector|control|ctrl",
    r"dmso|dimethylsul(f|ph)oxide|veh(icle)?|negcon|neg(ative)?(control|ctrl)|non?target(ing)?"
    r"|ntc?|scr(ambled?)?",
]
_CONTROL_PATTERNS = [re.compile(rf"(sg|si|sh)?({words})g?") for words in _CONTROLS]
# The start of a pooled screen: its first time point, or else the library before any cell had it.
_BASELINES = [
    re.compile(rf"(.*[^a-z\d])?({words})([^\d.].*)?", re.IGNORECASE)
    for words in (r"(t|d|day|time|week)[-_ ]?0+|^0 ?(d|days?|h)\b", "plasmid|pdna")
]
# Genes whose symbols spell a control.
_LOOKALIKES = _words("CTRL Ctrl CNTRL Cntrl WT1 Wt1 SCRG1 Scrg1")
_SYMBOL = re.compile(r"(?:s[ghi])?([A-Z][A-Z\d]+|[A-Z][a-z]+\d[a-z\d]*|Cn?trl)(?:[-_. ].*|s?g\d+)?")
_MANY_GENES = 10
_CELLS = re.compile(
    r".*(cells?\b|cytes?\b|blasts?\b|neuron|phage|mono\b|\bCD\d|\b[cp]?DC\d?\b).*|T|B|NK"
    r"|(?-i:[A-Z]{1,5}-?\d{1,4}[A-Z]?)|hela|jurkat|hepg2",
    re.IGNORECASE,
)
_WELL = re.compile(r"([A-P]|A[A-F])(0?[1-9]|[1-4]\d)")
_INCHI = re.compile(r"[A-Z]{14}-[A-Z]{10}-[A-Z]|InChI=.*")
_SMILES = re.compile(r"(?=.*[=(#])(\[[^\]]+\]|Cl|Br|[BCNOPSFIcnops\d()=#@/\\.%+-])+( \|.*)?")
SEPARATORS = "|+;,&"


def title_words(title: str) -> frozenset[str]:
    """The words of a column's name, also without a plural or a joined ID: 'donor' for donorID."""
    words = name_words(title)
    # A number of genes or of cells is a measurement.
    stems = (re.sub(r"(?<=...)(ids?|s)$", "", w) for w in words if w not in ("genes", "cells"))
    return frozenset((*words, *stems))


def control_rank(label: str) -> int:
    """How surely a label names negative controls: 3 for DMSO, 2 for control, 1 for PBS, or 0."""
    if len(parts := re.split(r"[|+;&]", label)) > 1:
        return min(map(control_rank, parts))
    # The letter after a number continues a name: NT5C is no NTC.
    label = re.sub(r"(?i)(?<=\d)[a-fh-z](?![a-z])", "x", label)
    words = [word for word in name_words(label) if word not in _FILLER]
    specific = [word for word in words if word not in CONTROL]
    rank = 0
    for spelling in ("".join(words), "".join(specific)):
        ranks = (i for i, known in enumerate(_CONTROL_PATTERNS, 1) if known.fullmatch(spelling))
        rank = max(rank, *ranks, 0)
    if words != specific and (rank or not specific):
        return max(rank, 2)
    # A label such as 'A549_DMSO' may also be a drug that was dissolved in it.
    mentioned = (CONTROL | {"dmso", "vehicle"}).intersection(words)
    return rank or int(bool(mentioned) and not POSITIVE.intersection(words))


def control_ranks(labels: Sequence[str], sizes: Sequence[int]) -> list[int]:
    """The `control_rank` of each label, or 0 where CTRL or the like is one gene among others.

    Args:
        labels: Those of one column.
        sizes: How many samples have each. Controls are commoner than the typical gene.
    """
    ranks = list(map(control_rank, labels))
    symbols = [found[1] if (found := _SYMBOL.fullmatch(label)) else "" for label in labels]
    of_gene: Counter[str] = Counter()
    for symbol, size in zip(symbols, sizes, strict=True):
        of_gene[symbol] += size
    others = [symbol for symbol in of_gene if symbol and symbol not in _LOOKALIKES]
    if len(others) < 2 or stem(others) or symbols.count("") > len(labels) / 2:
        return ranks
    # Of a few genes, hardly one is CTRL, unless other labels are the controls.
    pairs = list(zip(symbols, ranks, strict=True))
    if len(others) < _MANY_GENES and not any(r for s, r in pairs if s not in _LOOKALIKES):
        return ranks
    most = 1.5 * median(of_gene[symbol] for symbol in others)
    genes = {symbol for symbol in _LOOKALIKES if of_gene[symbol] <= most}
    return [0 if symbol in genes else rank for symbol, rank in pairs]


def baselines(labels: Sequence[str]) -> list[str]:
    """The labels such as T0 or day 0; without any, those such as plasmid."""
    found = ([label for label in labels if known.fullmatch(label)] for known in _BASELINES)
    return next(filter(None, found), [])


def is_design_title(title: str) -> bool:
    """Whether a table's column of numbers describes the samples. 'Total protein' is a feature."""
    words = [title_words(word) for word in name_words(title)]
    if any(map(str.isdigit, title)):
        return False
    return bool(_TOTAL.fullmatch("_".join(name_words(title)))) or (
        any(own & _DESIGN for own in words) and all(own & (_DESIGN | _QUALIFIERS) for own in words)
    )


def stem(labels: Sequence[str]) -> str | None:
    """What labels that differ only in a number or a letter share, as 'rep' in rep1 and rep2."""
    stems = {re.sub(r"\d+|(?<![A-Za-z])[A-Za-z]$", "", label) for label in labels}
    return stems.pop() if len(stems) == 1 else None


def _mostly(pattern: re.Pattern[str], labels: Sequence[str], share: float) -> bool:
    some = labels[:: len(labels) // 200 + 1]
    return sum(bool(pattern.fullmatch(label[:500])) for label in some) > share * len(some)


def are_wells(labels: Sequence[str]) -> bool:
    rows = {label[0] for label in labels}
    return len(labels) >= 12 and len(rows) > 1 and _mostly(_WELL, labels, 0.95)


def are_smiles(labels: Sequence[str]) -> bool:
    return _mostly(_SMILES, labels, 0.5)


def are_structures(labels: Sequence[str]) -> bool:
    return are_smiles(labels) or _mostly(_INCHI, labels, 0.5)


def are_cell_types(labels: Sequence[str]) -> bool:
    return stem(labels) in (None, "CD") and _mostly(_CELLS, labels, 0.5)


def unit_bases(labels: Sequence[str]) -> set[str]:
    """The kinds of unit that labels such as '10 uM' carry; none unless most of them carry one."""
    units = [parse_unit(split_quantity(label)[1]) for label in labels[:200]]
    known = [unit.base for unit in units if unit.known]
    return set(known) if 2 * len(known) >= len(units) else set()


def are_times(labels: Sequence[str]) -> bool:
    # D1, D2 and D3 are more often donors than days.
    counting = {f"{letter}{i + 1}" for i in range(len(labels)) for letter in "DdWw"}
    return not counting.issuperset(labels) and unit_bases(labels) == {TIME_BASE}
