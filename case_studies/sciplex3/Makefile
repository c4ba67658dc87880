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

all report: $(OUT)/report/report.html

ZSCORE = signwise zscore $< -o $@ --treatment $(DRUG) --treatment $(DOSE) --control $(CONTROL) \
    --replicate replicate --context $(LINE) $(ZSCORE_OPTIONS) --top-genes $(GENES)

$(OUT)/scores.h5ad: $(SCREEN) Makefile
	$(ZSCORE)

$(OUT)/embedding.h5ad: $(OUT)/scores.h5ad $(COMPOUNDS)
	signwise embed $< -o $@ --compounds $(COMPOUNDS) --compounds-key 1 --smiles 2 --allow-missing \
	    --log $(DOSE) --one-hot $(LINE)

$(OUT)/fit.h5ad: $(OUT)/scores.h5ad $(OUT)/embedding.h5ad
	signwise fit $< -o $@ --embedding $(OUT)/embedding.h5ad

$(OUT)/report/report.html: $(OUT)/scores.h5ad $(OUT)/fit.h5ad
	signwise evaluate $^ -o $(@D)

# The paper's procedure, for comparison. The genes are chosen in the training cells, so each
# held-out replicate has its own scores.
SPLIT_SCORES := $(OUT)/held_out/%/scores.h5ad
HELD_OUT_OPTIONS := --rule csep --by $(LINE)
include ../held_out.mk

$(SPLIT_SCORES): $(SCREEN) Makefile
	$(ZSCORE) $(addprefix --top-genes-from=,$(filter-out $*,$(REPLICATES)))
