# Bulk RNA-seq of drug-treated neural cultures (Rodriguez et al. 2021). A column is a well.
include ../common.mk

COUNTS := $(DATA)/driad_dge2/DGE2-counts.csv.gz
WELLS := $(DATA)/driad_dge2/DGE2-meta.csv
DEPTH := 76000

all report: $(OUT)/report/report.html

# A condition's wells were sequenced to a similar depth, so an effect of depth would replicate and
# pass for the drug's. Every well is therefore thinned to one depth.
$(OUT)/thinned.csv: thin.py $(COUNTS) Makefile
	python thin.py $(COUNTS) $@ --depth $(DEPTH)

# There is no replicate column: zscore numbers the three wells of each drug and dose.
ZSCORE = signwise zscore $< -o $@ --metadata $(WELLS) --method robust --log-cpm --reference plate \
    --treatment Drug --treatment Concentration --control DMSO --min-depth $(DEPTH) --top-genes 2000

$(OUT)/scores.h5ad: $(OUT)/thinned.csv $(WELLS)
	$(ZSCORE)

$(OUT)/embedding.h5ad: $(OUT)/scores.h5ad
	signwise embed $< -o $@ --one-hot Drug --log Concentration

$(OUT)/fit.h5ad: $(OUT)/scores.h5ad $(OUT)/embedding.h5ad
	signwise fit $< -o $@ --embedding $(OUT)/embedding.h5ad

$(OUT)/report/report.html: $(OUT)/scores.h5ad $(OUT)/fit.h5ad
	signwise evaluate $^ -o $(@D)

# The same wells at their own depths, to show what thinning changes.
all: $(OUT)/unthinned/report/report.html

$(OUT)/unthinned/scores.h5ad: $(COUNTS) $(WELLS) Makefile
	$(ZSCORE)

$(OUT)/unthinned/fit.h5ad: $(OUT)/unthinned/scores.h5ad $(OUT)/embedding.h5ad
	signwise fit $< -o $@ --embedding $(OUT)/embedding.h5ad

$(OUT)/unthinned/report/report.html: $(OUT)/unthinned/scores.h5ad $(OUT)/unthinned/fit.h5ad
	signwise evaluate $^ -o $(@D)

# The paper's procedure, for comparison. The genes are chosen in the training wells, so each
# held-out replicate has its own scores.
REPLICATES := 1 2 3
SPLIT_SCORES := $(OUT)/held_out/%/scores.h5ad
include ../held_out.mk

$(SPLIT_SCORES): $(OUT)/thinned.csv $(WELLS)
	$(ZSCORE) $(addprefix --top-genes-from=,$(filter-out $*,$(REPLICATES)))
