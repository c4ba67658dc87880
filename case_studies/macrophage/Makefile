# Bulk counts of macrophages from six donors, given interferon gamma, Salmonella, both or neither
# (Alasoo et al. 2018). A row is a culture.
include ../common.mk

$(call require,SIGNWISE_DATA,a folder that holds wells/macrophage.h5ad)

synergy := --synergy +

all report: $(CONTRASTS)/synergy/report.html

$(OUT)/scores.h5ad: $(DATA)/wells/macrophage.h5ad Makefile
	signwise zscore $< -o $@ --method difference --log-cpm --gene-column symbol \
	    --treatment treatment --control control --replicate replicate --separator + --multiple combine
