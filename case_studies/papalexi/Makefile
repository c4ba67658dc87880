# CRISPR knockouts in stimulated THP-1 cells (Papalexi et al. 2021). A row is a cell.
include ../common.mk

SOURCES := $(addprefix $(DATA)/papalexi2021/,lowmoi_example_data.rda covariate_data_frame_lowmoi.rda)

all report: $(OUT)/report/report.html

$(OUT)/cells.h5ad: convert.py $(SOURCES)
	python $^ $@

# The file keeps 299 genes, so a row's sum is not its library size.
$(OUT)/scores.h5ad: $(OUT)/cells.h5ad Makefile
	signwise zscore $< -o $@ --treatment guide --replicate bio_rep --library-size total_umis \
	    --control non-targeting --control-column target --sham-column guide

$(OUT)/embedding.h5ad: $(OUT)/scores.h5ad
	signwise embed $< -o $@ --one-hot target

$(OUT)/fit.h5ad: $(OUT)/scores.h5ad $(OUT)/embedding.h5ad
	signwise fit $< -o $@ --embedding $(OUT)/embedding.h5ad

$(OUT)/report/report.html: $(OUT)/scores.h5ad $(OUT)/fit.h5ad
	signwise evaluate $^ -o $(@D) --target-genes target

all: $(OUT)/biology.tsv
$(OUT)/biology.tsv: biology.py $(OUT)/report/report.html
	python biology.py $(OUT)/report -o $@

# One answer for each target, from all its guides.
targets := --pool target
targets_EVALUATE := --target-genes target
all: $(CONTRASTS)/targets/report.html

# The paper's procedure, for comparison.
REPLICATES := rep_1 rep_2 rep_3
MODELS := robust lowrank diagonal pca
DIAGONAL_OPTIONS := --lengthscale single
include ../held_out.mk
