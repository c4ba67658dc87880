# Bulk counts of dendritic cells, infected with tuberculosis or not (Blischak et al. 2017). A row is
# a culture. Its context is the donor's group: 19 donors are resistant, and 6 are susceptible.
include ../common.mk

groups := --versus context=resist

all report: $(CONTRASTS)/groups/report.html

ifdef SIGNWISE_DATA
SYMBOLS := --gene-column symbol
else
$(DATA)/designs/tb_suscept.h5ad: convert.py $(DATA)/tb_suscept/counts.txt
	python $^ $@
endif

$(OUT)/scores.h5ad: $(DATA)/designs/tb_suscept.h5ad Makefile
	signwise zscore $< -o $@ --method difference --log-cpm $(SYMBOLS) \
	    --treatment treatment --control control --replicate replicate --context context

# Each group's own calls. Comparing these two lists is not a test of how the groups differ.
all: $(OUT)/report/report.html

$(OUT)/fit.h5ad: $(OUT)/scores.h5ad
	signwise fit $< -o $@

$(OUT)/report/report.html: $(OUT)/scores.h5ad $(OUT)/fit.h5ad
	signwise evaluate $^ -o $(@D)
