# How molecules smell, as rated by the 49 volunteers of Keller and Vosshall 2016. A row is one
# person's ratings of one molecule at one dilution, and a person is a replicate.
include ../common.mk

$(call require,SIGNWISE_DATA,a folder that holds designs/olfaction.h5ad)

# The report is of an experiment that could afford only four people.
PEOPLE := 1 2 3 4

all report: $(OUT)/report/report.html

$(OUT)/ratings.h5ad: standardise.py $(DATA)/designs/olfaction.h5ad
	python $^ $@

ZSCORE = signwise zscore $< -o $@ --method precomputed \
    --treatment treatment --treatment dose --replicate replicate

$(OUT)/scores.h5ad: $(OUT)/ratings.h5ad Makefile
	$(ZSCORE) $(PEOPLE:%=--where replicate=%)

$(OUT)/embedding.h5ad: $(OUT)/scores.h5ad
	signwise embed $< -o $@ --smiles smiles --one-hot dose

$(OUT)/fit.h5ad: $(OUT)/scores.h5ad $(OUT)/embedding.h5ad
	signwise fit $< -o $@ --embedding $(OUT)/embedding.h5ad

$(OUT)/report/report.html: $(OUT)/scores.h5ad $(OUT)/fit.h5ad
	signwise evaluate $^ -o $(@D)

# What the descriptors add, in every group of four people, as judged by all the others.
all: $(OUT)/chemistry.tsv

$(OUT)/everyone.h5ad: $(OUT)/ratings.h5ad Makefile
	$(ZSCORE)

$(OUT)/chemistry.tsv: chemistry.py $(OUT)/everyone.h5ad $(OUT)/embedding.h5ad
	python $^ $@

# The paper's procedure, for comparison.
REPLICATES := $(PEOPLE)
include ../held_out.mk
