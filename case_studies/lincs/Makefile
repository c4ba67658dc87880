# L1000 level 4, one cell line and time (Subramanian et al. 2017; GSE92742 or GSE70138).
# Tested on simulated files of this layout only. See docs/case-studies.md.
include ../common.mk

$(call require,GCTX,the level 4 matrix)
$(call require,INST_INFO,the inst_info table)
$(call require,PERT_INFO,the pert_info table)
$(call require,GENE_INFO,the gene_info table)
LINE = MCF7
HOURS = 24
REPLICATES = X1 X2 X3
# The column of inst_info that names the plate: rna_plate or det_plate.
PLATE = rna_plate

all report: $(OUT)/report/report.html

# The other genes are inferred from the landmarks, not measured.
$(OUT)/landmarks.txt: $(GENE_INFO)
	mkdir -p $(@D)
	gzip -cdf $< | tr -d '\r' | awk -F '\t' 'NR == 1 { for (i = 1; i <= NF; i++) at[$$i] = i } \
	    $$at["pr_is_lm"] == 1 { print $$at["pr_gene_id"] }' > $@
	test -s $@

$(OUT)/scores.h5ad: $(GCTX) $(INST_INFO) $(OUT)/landmarks.txt Makefile
	signwise zscore $< -o $@ --method precomputed --metadata $(INST_INFO) \
	    --genes $(OUT)/landmarks.txt --treatment pert_id --treatment pert_dose \
	    --replicate $(PLATE) --replicate-pattern '_(X\d+)' \
	    --where pert_type=trt_cp --where cell_id=$(LINE) --where pert_time=$(HOURS)

# Some compounds have -666 or `restricted` in place of a structure.
$(OUT)/embedding.h5ad: $(OUT)/scores.h5ad $(PERT_INFO)
	signwise embed $< -o $@ --compounds $(PERT_INFO) --compounds-key pert_id \
	    --smiles canonical_smiles --allow-missing --log pert_dose

$(OUT)/fit.h5ad: $(OUT)/scores.h5ad $(OUT)/embedding.h5ad
	signwise fit $< -o $@ --embedding $(OUT)/embedding.h5ad

$(OUT)/report/report.html: $(OUT)/scores.h5ad $(OUT)/fit.h5ad
	signwise evaluate $^ -o $(@D)

# The paper's procedure, for comparison.
HELD_OUT_OPTIONS := --rule csep
include ../held_out.mk
