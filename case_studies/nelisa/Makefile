# Compounds on A549 cells, read out as secreted proteins (Dagher et al. 2023). A row is a well.
include ../common.mk

REPLICATES := $(addprefix compound_A549_24_,1 2 3 4)
FITS := robust no_embedding lowrank pca

all: $(REPLICATES:%=$(OUT)/%/report.html)

$(OUT)/scores.h5ad: $(DATA)/nelisa_jump_a549/nelisa_profiles.parquet Makefile
	signwise zscore $< -o $@ --method robust --reference plate \
	    --treatment Metadata_broad_sample --replicate Metadata_Plate \
	    --control negcon --control-column Metadata_control_type

$(OUT)/embedding.h5ad: $(OUT)/scores.h5ad
	signwise embed $< -o $@ --smiles Metadata_smiles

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
