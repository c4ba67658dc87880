# signwise beside limma and DESeq2, on the same wells of real screens. docs/results.md explains how.
# The experiments and the peers' results are kept: delete $(OUT)/ours to measure signwise alone.
include ../common.mk

$(call require,SIGNWISE_DATA,a folder that holds the screens in wells/ and designs/)

DECOYS := nelisa bbbc021 tapseq papalexi mea gasperini_cells
BOTH := ntp_liver nelisa ljp matthews jump_moa tggates worm p100 mea
# Planting takes many conditions, and judging takes a third replicate.
PLANTED := $(BOTH) tggates_human
JUDGED := $(BOTH) nelisa_uncorrected yeast pdc_rhinovirus zhao_cells
RUNS := $(DECOYS:%=decoys/%) $(JUDGED:%=judged/%) $(PLANTED:%=planted/%)

# The screens, the decoys and the planting are shared with `make calibration`.
export PYTHONPATH := ../../benchmarks:$(PYTHONPATH)

.PHONY: ours theirs
all: ours theirs
ours: $(RUNS:%=$(OUT)/ours/%.tsv)
theirs: $(RUNS:%=$(OUT)/theirs/%.tsv)

$(OUT)/experiments/%.pickle: experiments.py ../../benchmarks/real_noise.py ../../benchmarks/decoys.py
	python $< $@

$(OUT)/ours/%.tsv: ours.py $(OUT)/experiments/%.pickle
	python $^ $@

$(OUT)/theirs/%.tsv: theirs.py $(OUT)/experiments/%.pickle theirs.R
	python $(filter-out %.R,$^) $@
