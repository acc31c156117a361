# `make demo`, and `make soak`: the power-cut test with many more rounds than `make check` runs.

SOAK_ROUNDS ?= 1000

.PHONY: demo soak

demo: all
	@$(BUILD)/reachctl demo

soak: all
	REACHD_BUILD=$(BUILD) REACHD_SOAK_ROUNDS=$(SOAK_ROUNDS) \
		$(PYTHON) -m pytest -q -s tests/scenarios/test_power_cuts.py
