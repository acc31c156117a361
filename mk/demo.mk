# `make demo`, and `make soak`: the power-cut test with many more rounds than `make check` runs.

SOAK_ROUNDS ?= 1000

.PHONY: demo soak

demo: all
	@$(BUILD)/reachctl demo

soak: export REACHD_SOAK_ROUNDS = $(SOAK_ROUNDS)
soak: TESTS = tests/scenarios/test_power_cuts.py
soak: test-native
