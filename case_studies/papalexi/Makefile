# CRISPR knockouts in stimulated THP-1 cells (Papalexi et al. 2021). A row is a cell.
include ../common.mk

REPLICATES := rep_1 rep_2 rep_3
FITS := robust no_embedding lowrank diagonal pca
SOURCES := $(addprefix $(DATA)/papalexi2021/,lowmoi_example_data.rda covariate_data_frame_lowmoi.rda)

all: $(REPLICATES:%=$(OUT)/%/report.html) $(OUT)/biology.tsv

$(OUT)/cells.h5ad: convert.py $(SOURCES)
	python $^ $@

# The file keeps 299 genes, so a row's sum is not its library size.
$(OUT)/scores.h5ad: $(OUT)/cells.h5ad Makefile
	signwise zscore $< -o $@ --treatment guide --replicate bio_rep --library-size total_umis \
	    --control non-targeting --control-column target --sham-column guide

$(OUT)/embedding.h5ad: $(OUT)/scores.h5ad
	signwise embed $< -o $@ --one-hot target

$(OUT)/%/robust.h5ad: $(OUT)/scores.h5ad $(OUT)/embedding.h5ad
	signwise fit $< -o $@ --holdout $* --model robust --embedding $(OUT)/embedding.h5ad

$(OUT)/%/lowrank.h5ad: $(OUT)/scores.h5ad $(OUT)/embedding.h5ad
	signwise fit $< -o $@ --holdout $* --model lowrank --embedding $(OUT)/embedding.h5ad

$(OUT)/%/diagonal.h5ad: $(OUT)/scores.h5ad $(OUT)/embedding.h5ad
	signwise fit $< -o $@ --holdout $* --model diagonal --embedding $(OUT)/embedding.h5ad \
	    --lengthscale single

$(OUT)/%/pca.h5ad: $(OUT)/scores.h5ad
	signwise fit $< -o $@ --holdout $* --model pca

$(OUT)/%/no_embedding.h5ad: $(OUT)/scores.h5ad
	signwise fit $< -o $@ --holdout $* --model robust

$(OUT)/%/report.html: $(OUT)/scores.h5ad $(addprefix $(OUT)/%/,$(FITS:=.h5ad))
	signwise evaluate $^ -o $(@D) --by target

$(OUT)/biology.tsv: biology.py $(OUT)/scores.h5ad $(REPLICATES:%=$(OUT)/%/report.html)
	python biology.py $(OUT)/scores.h5ad $(REPLICATES:%=$(OUT)/%) -o $@
