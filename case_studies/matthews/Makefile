# Bulk counts of heart muscle cells from six donors, 3 and 24 hours after one of five cancer drugs
# (Matthews et al. 2023). A row is a culture, and its context is the time.
include ../common.mk

$(call require,SIGNWISE_DATA,a folder that holds wells/matthews.h5ad)

time := --versus context=3h
drugs := --versus treatment=Doxorubicin

all report: $(CONTRASTS)/time/report.html $(CONTRASTS)/drugs/report.html

$(OUT)/scores.h5ad: $(DATA)/wells/matthews.h5ad Makefile
	signwise zscore $< -o $@ --method difference --log-cpm \
	    --treatment treatment --control control --replicate replicate --context context
