# L1000 level 3, plate set CPC006 in HT115 cells (Subramanian et al. 2017). A row is a well.
include ../common.mk

all report: $(OUT)/report/report.html

$(OUT)/scores.h5ad: $(DATA)/l1000_cpc006_ht115/demo.h5ad Makefile
	signwise zscore $< -o $@ --method robust --reference plate \
	    --treatment pert_id --replicate rna_plate --replicate-pattern '_(X\d+)' \
	    --control ctl_vehicle --control-column pert_type

$(OUT)/embedding.h5ad: $(OUT)/scores.h5ad
	signwise embed $< -o $@ --smiles canonical_smiles

$(OUT)/fit.h5ad: $(OUT)/scores.h5ad $(OUT)/embedding.h5ad
	signwise fit $< -o $@ --embedding $(OUT)/embedding.h5ad

$(OUT)/report/report.html: $(OUT)/scores.h5ad $(OUT)/fit.h5ad
	signwise evaluate $^ -o $(@D)

# The paper's procedure, for comparison.
REPLICATES := X1 X2
include ../held_out.mk
