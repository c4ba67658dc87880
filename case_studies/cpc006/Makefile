# L1000 level 3, plate set CPC006 in HT115 cells (Subramanian et al. 2017). A row is a well.
include ../common.mk

REPLICATES := X1 X2
FITS := robust no_embedding lowrank pca

all: $(REPLICATES:%=$(OUT)/%/report.html)

$(OUT)/scores.h5ad: $(DATA)/l1000_cpc006_ht115/demo.h5ad Makefile
	signwise zscore $< -o $@ --method robust --reference plate \
	    --treatment pert_id --replicate rna_plate --replicate-pattern '_(X\d+)' \
	    --control ctl_vehicle --control-column pert_type

$(OUT)/embedding.h5ad: $(OUT)/scores.h5ad
	signwise embed $< -o $@ --smiles canonical_smiles

$(OUT)/%/robust.h5ad: $(OUT)/scores.h5ad $(OUT)/embedding.h5ad
	signwise fit $< -o $@ --holdout $* --model robust --embedding $(OUT)/embedding.h5ad

$(OUT)/%/lowrank.h5ad: $(OUT)/scores.h5ad $(OUT)/embedding.h5ad
	signwise fit $< -o $@ --holdout $* --model lowrank --embedding $(OUT)/embedding.h5ad

$(OUT)/%/pca.h5ad: $(OUT)/scores.h5ad
	signwise fit $< -o $@ --holdout $* --model pca

$(OUT)/%/no_embedding.h5ad: $(OUT)/scores.h5ad
	signwise fit $< -o $@ --holdout $* --model robust

$(OUT)/%/report.html: $(OUT)/scores.h5ad $(addprefix $(OUT)/%/,$(FITS:=.h5ad))
	signwise evaluate $^ -o $(@D)
