# Compounds on A549 cells, read out as secreted proteins (Dagher et al. 2023). A row is a well.
include ../common.mk

all report: $(OUT)/report/report.html

# Every plate has the same layout, so without --well a well's place would pass for its compound.
$(OUT)/scores.h5ad: $(DATA)/nelisa_jump_a549/nelisa_profiles.parquet Makefile
	signwise zscore $< -o $@ --method robust --reference plate \
	    --treatment Metadata_broad_sample --replicate Metadata_Plate \
	    --control negcon --control-column Metadata_control_type --well Metadata_nelisa_well_loc

$(OUT)/embedding.h5ad: $(OUT)/scores.h5ad
	signwise embed $< -o $@ --smiles Metadata_smiles

$(OUT)/fit.h5ad: $(OUT)/scores.h5ad $(OUT)/embedding.h5ad
	signwise fit $< -o $@ --embedding $(OUT)/embedding.h5ad

$(OUT)/no_embedding.h5ad: $(OUT)/scores.h5ad
	signwise fit $< -o $@

# The first fit gives the calls. The second shows what the structures add.
$(OUT)/report/report.html: $(OUT)/scores.h5ad $(OUT)/fit.h5ad $(OUT)/no_embedding.h5ad
	signwise evaluate $^ -o $(@D)

# The paper's procedure, for comparison.
REPLICATES := $(addprefix compound_A549_24_,1 2 3 4)
include ../held_out.mk
