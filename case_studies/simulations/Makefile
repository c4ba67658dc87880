# Screens with a known truth: the principal components of real L1000 plates, plus noise.
include ../common.mk

SEEDS := 1 2 3 4 5
PAPER := $(SEEDS:%=$(OUT)/seed_%/paper.tsv)
PLATFORMS := $(SEEDS:%=$(OUT)/seed_%/platforms.tsv)

all: $(OUT)/type_s.png $(OUT)/correlations.png $(PLATFORMS)

$(OUT)/plates.h5ad: $(DATA)/l1000_cpc006_ht115/demo.h5ad Makefile
	signwise zscore $< -o $@ --method robust --reference plate --treatment pert_id \
	    --replicate rna_plate --control ctl_vehicle --control-column pert_type

$(OUT)/seed_%/paper.tsv: paper.py truth.py $(OUT)/plates.h5ad
	python $< $(OUT)/plates.h5ad $@ --seed $*

$(OUT)/seed_%/platforms.tsv: platforms.py truth.py $(OUT)/plates.h5ad
	python $< $(OUT)/plates.h5ad $@ --seed $*

$(OUT)/%.png: figures.py $(PAPER)
	python $< $* $(PAPER) -o $@
