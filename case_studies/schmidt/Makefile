# CRISPRa in primary T cells (Schmidt et al. 2022, GSE190604). A row is a cell.
# Tested on a simulated file of this layout only. See docs/case-studies.md.
include ../common.mk

$(call require,MATRIX,the folder of the 10x matrix)
$(call require,CELLS,the table of cells that has their barcodes in its first column)
$(call require,DONORS,the labels of the donors to hold out in turn)

all report: $(OUT)/report/report.html

$(OUT)/cells.tsv: number_guides.py $(CELLS)
	python $^ $@

$(OUT)/scores.h5ad: $(MATRIX) $(OUT)/cells.tsv Makefile
	signwise zscore $< -o $@ --metadata $(OUT)/cells.tsv --replicate donor \
	    --treatment gene --treatment guide --control NO-TARGET \
	    --context CD4.or.CD8 --context condition $(ZSCORE_OPTIONS)

$(OUT)/embedding.h5ad: $(OUT)/scores.h5ad
	signwise embed $< -o $@ --one-hot CD4.or.CD8 --one-hot guide --one-hot condition

$(OUT)/fit.h5ad: $(OUT)/scores.h5ad $(OUT)/embedding.h5ad
	signwise fit $< -o $@ --embedding $(OUT)/embedding.h5ad --fold gene

$(OUT)/report/report.html: $(OUT)/scores.h5ad $(OUT)/fit.h5ad
	signwise evaluate $^ -o $(@D)

# The paper's procedure, for comparison. Each block of the embedding is one binary choice, so a
# lengthscale for each block is the paper's ARD kernel.
REPLICATES := $(DONORS)
MODELS := diagonal
DIAGONAL_OPTIONS := --fold gene --lengthscale block
HELD_OUT_OPTIONS := --rule csep --by condition
include ../held_out.mk
