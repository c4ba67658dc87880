# Blood cells of two donors, with and without interferon beta (Kang et al. 2018). A row is a cell.
include ../common.mk

$(call require,SIGNWISE_DATA,a folder that holds kang2018_2donors/kang2018_2donors.h5ad)

cell_types := --versus-rest cluster_id

all report: $(CONTRASTS)/cell_types/report.html

$(OUT)/scores.h5ad: $(DATA)/kang2018_2donors/kang2018_2donors.h5ad Makefile
	signwise zscore $< -o $@ --treatment group_id --control ctrl --replicate donor --context cluster_id
