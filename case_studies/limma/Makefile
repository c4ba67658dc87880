# signwise beside limma, on the same wells of seven real screens. docs/results.md explains how.
include ../common.mk

$(call require,SIGNWISE_DATA,a folder that holds the screens in wells/)

# yeast has one condition, so it cannot have effects planted in only some of its conditions.
PLANTED := tggates nelisa ntp_liver jump_moa ljp matthews
JUDGED := $(PLANTED) yeast

# The planting of effects is shared with `make calibration`.
SCRIPTS := compare.py limma_trend.py ../../benchmarks/real_noise.py
COMPARE := PYTHONPATH="../../benchmarks:$$PYTHONPATH" python compare.py

all: $(PLANTED:%=$(OUT)/planted/%.tsv) $(JUDGED:%=$(OUT)/judged/%.tsv)

$(OUT)/planted/%.tsv: $(DATA)/wells/%.h5ad $(SCRIPTS)
	$(COMPARE) planted $* -o $@

$(OUT)/judged/%.tsv: $(DATA)/wells/%.h5ad $(SCRIPTS)
	$(COMPARE) judged $* -o $@
