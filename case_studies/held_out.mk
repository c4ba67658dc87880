# The paper's procedure, beside a study's main analysis. Each of REPLICATES is held out in turn,
# and each of MODELS is fitted to the others. The results go to $(OUT)/held_out/REPLICATE/.
HELD_OUT := $(OUT)/held_out
MODELS ?= robust lowrank pca
# A study that scores each split on its own sets this to $(OUT)/held_out/%/scores.h5ad.
SPLIT_SCORES ?= $(OUT)/scores.h5ad

.PHONY: held-out
all: held-out
held-out: $(REPLICATES:%=$(HELD_OUT)/%/report.html)

FIT_SPLIT = signwise fit $< -o $@ --holdout $* --model $(basename $(@F))

$(HELD_OUT)/%/robust.h5ad: $(SPLIT_SCORES) $(OUT)/embedding.h5ad
	$(FIT_SPLIT) --embedding $(OUT)/embedding.h5ad

$(HELD_OUT)/%/lowrank.h5ad: $(SPLIT_SCORES) $(OUT)/embedding.h5ad
	$(FIT_SPLIT) --embedding $(OUT)/embedding.h5ad

$(HELD_OUT)/%/diagonal.h5ad: $(SPLIT_SCORES) $(OUT)/embedding.h5ad
	$(FIT_SPLIT) --embedding $(OUT)/embedding.h5ad $(DIAGONAL_OPTIONS)

$(HELD_OUT)/%/pca.h5ad: $(SPLIT_SCORES)
	$(FIT_SPLIT)

$(HELD_OUT)/%/report.html: $(SPLIT_SCORES) $(addprefix $(HELD_OUT)/%/,$(MODELS:=.h5ad))
	signwise evaluate $^ -o $(@D) $(HELD_OUT_OPTIONS)
