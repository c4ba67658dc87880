# Bulk RNA-seq of drug-treated neural cultures (Rodriguez et al. 2021). A column is a well.
include ../common.mk

# The three wells of a drug and dose are numbered, and stand in for replicates.
REPLICATES := 1 2 3
FITS := robust no_embedding lowrank pca
COUNTS := $(DATA)/driad_dge2/DGE2-counts.csv.gz
WELLS := $(DATA)/driad_dge2/DGE2-meta.csv

# Depth replicates between a condition's wells, so the screen is analysed three times: `all` the
# usable wells, the `deep` ones that reach DEPTH, and those same wells `thinned` to DEPTH.
DEPTH := 76000
RUNS := $(foreach wells,all deep thinned,$(REPLICATES:%=$(OUT)/$(wells)/%))

all: $(RUNS:=/report.html)

$(OUT)/thinned.csv: thin.py $(COUNTS) Makefile
	python thin.py $(COUNTS) $@ --depth $(DEPTH)

# The genes are chosen in the training wells, so each held-out replicate has its own scores.
ZSCORE = signwise zscore $< -o $@ --metadata $(WELLS) --method robust --log-cpm --reference plate \
    --treatment Drug --treatment Concentration --control DMSO \
    --top-genes 2000 $(addprefix --top-genes-from=,$(filter-out $*,$(REPLICATES)))

$(OUT)/all/%/scores.h5ad: $(COUNTS) $(WELLS) Makefile
	$(ZSCORE) --min-depth 10000

$(OUT)/deep/%/scores.h5ad: $(COUNTS) $(WELLS) Makefile
	$(ZSCORE) --min-depth $(DEPTH)

$(OUT)/thinned/%/scores.h5ad: $(OUT)/thinned.csv $(WELLS)
	$(ZSCORE) --min-depth $(DEPTH)

# An embedding reads labels only, so one serves every run.
$(OUT)/embedding.h5ad: $(OUT)/all/1/scores.h5ad
	signwise embed $< -o $@ --one-hot Drug --log Concentration

$(OUT)/%/robust.h5ad: $(OUT)/%/scores.h5ad $(OUT)/embedding.h5ad
	signwise fit $< -o $@ --holdout $(*F) --model robust --embedding $(OUT)/embedding.h5ad

$(OUT)/%/lowrank.h5ad: $(OUT)/%/scores.h5ad $(OUT)/embedding.h5ad
	signwise fit $< -o $@ --holdout $(*F) --model lowrank --embedding $(OUT)/embedding.h5ad

$(OUT)/%/pca.h5ad: $(OUT)/%/scores.h5ad
	signwise fit $< -o $@ --holdout $(*F) --model pca

$(OUT)/%/no_embedding.h5ad: $(OUT)/%/scores.h5ad
	signwise fit $< -o $@ --holdout $(*F) --model robust

$(OUT)/%/report.html: $(OUT)/%/scores.h5ad $(addprefix $(OUT)/%/,$(FITS:=.h5ad))
	signwise evaluate $^ -o $(@D)
