# Where a study reads (DATA) and writes (OUT).
BUILD ?= ../../build
OUT := $(BUILD)/case_studies/$(notdir $(CURDIR))

.DEFAULT_GOAL := all
.PHONY: all report
.DELETE_ON_ERROR:
# Keep the scores and the fits, which make would otherwise delete as intermediate files.
.SECONDARY:

ifdef SIGNWISE_DATA
DATA := $(SIGNWISE_DATA)
else
# Each study has its own copy, so that two runs of make never write the same file.
DATA := $(OUT)/downloads
$(DATA)/%:
	python ../fetch.py $* $(DATA)
endif

# $(call require,NAME,what it is) stops make unless the user has set NAME.
require = $(if $($1),,$(error Set $1 to $2))

# A study asks a question of its scores by making $(CONTRASTS)/NAME/report.html. It sets NAME to the
# options of `signwise contrast`, and may set NAME_EVALUATE to those of `signwise evaluate`.
CONTRASTS := $(OUT)/contrasts

$(CONTRASTS)/%/scores.h5ad: $(OUT)/scores.h5ad
	signwise contrast $< -o $@ $($*)

$(CONTRASTS)/%/fit.h5ad: $(CONTRASTS)/%/scores.h5ad
	signwise fit $< -o $@

$(CONTRASTS)/%/report.html: $(CONTRASTS)/%/scores.h5ad $(CONTRASTS)/%/fit.h5ad
	signwise evaluate $^ -o $(@D) $($*_EVALUATE)
