STUDIES := nelisa cpc006 driad papalexi
BUILD ?= ../build
ifneq ($(origin BUILD),file)
# The folders' own Makefiles run one level down, where a relative path would mean another place.
PASS := BUILD=$(abspath $(BUILD))
endif

# These screens are small: `make -j` uses the cores better than threads would.
export OMP_NUM_THREADS ?= 1

.PHONY: studies simulations results $(STUDIES)

studies: $(STUDIES)

$(STUDIES) simulations:
	$(MAKE) -C $@ $(PASS)

results: studies simulations
	python results/page.py $(BUILD)/case_studies ../docs
