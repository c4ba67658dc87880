# Drugs at four doses on three cell lines (Srivatsan et al. 2020), from scPerturb v1.4 or later.
# Tested on a simulated file of this layout only. See docs/case-studies.md.
include ../common.mk

$(call require,SCREEN,the h5ad of sci-Plex 3)
COMPOUNDS = $(DATA)/smiles_sciplex3/trapnell_drugs_smiles.csv
REPLICATES = rep1 rep2
GENES = 2000

# The names in scPerturb's file. pertpy's has product_name, Vehicle, dose and cell_type.
DRUG = perturbation
CONTROL = control
DOSE = dose_value
LINE = cell_line
ZSCORE_OPTIONS = --where time=24 --batch plate

all: $(REPLICATES:%=$(OUT)/%/report.html)

# The genes are chosen in the training cells, so each held-out replicate has its own scores.
$(OUT)/%/scores.h5ad: $(SCREEN) Makefile
	signwise zscore $< -o $@ --treatment $(DRUG) --treatment $(DOSE) --control $(CONTROL) \
	    --replicate replicate --context $(LINE) $(ZSCORE_OPTIONS) \
	    --top-genes $(GENES) $(addprefix --top-genes-from=,$(filter-out $*,$(REPLICATES)))

$(OUT)/embedding.h5ad: $(OUT)/$(firstword $(REPLICATES))/scores.h5ad $(COMPOUNDS)
	signwise embed $< -o $@ --compounds $(COMPOUNDS) --compounds-key 1 --smiles 2 --allow-missing \
	    --log $(DOSE) --one-hot $(LINE)

$(OUT)/%/robust.h5ad: $(OUT)/%/scores.h5ad $(OUT)/embedding.h5ad
	signwise fit $< -o $@ --holdout $* --model robust --embedding $(OUT)/embedding.h5ad

$(OUT)/%/lowrank.h5ad: $(OUT)/%/scores.h5ad $(OUT)/embedding.h5ad
	signwise fit $< -o $@ --holdout $* --model lowrank --embedding $(OUT)/embedding.h5ad

$(OUT)/%/pca.h5ad: $(OUT)/%/scores.h5ad
	signwise fit $< -o $@ --holdout $* --model pca

$(OUT)/%/report.html: $(addprefix $(OUT)/%/,scores.h5ad robust.h5ad lowrank.h5ad pca.h5ad)
	signwise evaluate $^ -o $(@D) --rule csep --by $(LINE)
