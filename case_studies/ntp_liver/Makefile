# Liver counts of rats after five days of a chemical, at 7 to 9 doses (NIEHS). A row is a rat.
include ../common.mk

all report: $(OUT)/report/report.html

ifndef SIGNWISE_DATA
CHEMICALS := Acrylamide BDCA BPAF Coumarin DE71 DEHP EE Fenofibrate Furan Ginseng HCB Methyleugenol \
    MilkThistleExtract PFOA Pulegone TBBPA TCAB TCPP Triclosan abthujone
$(DATA)/wells/ntp_liver.h5ad: convert.py $(CHEMICALS:%=$(DATA)/ntp_liver/%_Liver.txt)
	python $^ $@
endif

# A batch is one chemical's study. It has at most one vehicle rat in each replicate, which is
# enough for --method difference.
$(OUT)/scores.h5ad: $(DATA)/wells/ntp_liver.h5ad Makefile
	signwise zscore $< -o $@ --method difference --log-cpm \
	    --treatment treatment --treatment dose --control control --replicate replicate --batch batch

$(OUT)/embedding.h5ad: $(OUT)/scores.h5ad
	signwise embed $< -o $@ --one-hot treatment --log dose

$(OUT)/fit.h5ad: $(OUT)/scores.h5ad $(OUT)/embedding.h5ad
	signwise fit $< -o $@ --embedding $(OUT)/embedding.h5ad

$(OUT)/report/report.html: $(OUT)/scores.h5ad $(OUT)/fit.h5ad
	signwise evaluate $^ -o $(@D)

# Each chemical's trend over its doses. Its report comes with the points of departure.
trend := --trend dose
all: $(OUT)/cyp4a1.png

$(OUT)/cyp4a1.png: $(CONTRASTS)/trend/report.html
	signwise plot $(<D) gene --gene CYP4A1_33111 -o $@

# The paper's procedure, for comparison.
REPLICATES := 1 2 3 4
include ../held_out.mk
