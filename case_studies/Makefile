STUDIES := nelisa cpc006 driad papalexi ntp_liver tb_suscept
# These start from prepared files that have no download. See docs/case-studies.md.
PREPARED := limma olfaction matthews macrophage kang

BUILD ?= ../build
ifneq ($(origin BUILD),file)
# The folders' own Makefiles run one level down, where a relative path would mean another place.
PASS := BUILD=$(abspath $(BUILD))
endif

# These screens are small: `make -j` uses the cores better than threads would.
export OMP_NUM_THREADS ?= 1

.PHONY: studies simulations results screenshot $(STUDIES) $(PREPARED)

ifdef SIGNWISE_DATA
studies: $(PREPARED) $(STUDIES)
else
studies: $(STUDIES)
	@echo "Left out $(PREPARED): they need SIGNWISE_DATA. See docs/case-studies.md."
endif

$(STUDIES) $(PREPARED) simulations:
	$(MAKE) -C $@ $(PASS)

results: $(PREPARED) $(STUDIES) simulations
	python results/page.py $(BUILD)/case_studies ../docs

screenshot:
	$(MAKE) -C papalexi report $(PASS)
	python results/screenshot.py $(BUILD)/case_studies/papalexi/report/report.html ../docs/figures/report.png
