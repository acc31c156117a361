# The test suites. TESTS narrows one as pytest's arguments do; docs/contributing.md has examples.

RUN_TESTS = @$(PYTHON) scripts/run_tests.py --build $(BUILD)
KERNEL ?= 6.1 6.12 7.3
SOAK_ROUNDS ?= 1000
SOAK_GUEST_ROUNDS ?= 60

.PHONY: check test test-native test-guest test-systemd soak sanitized-programs

sanitized-programs:
	+@$(SANITIZED_MAKE) all

check: all sanitized
	$(RUN_TESTS) native units

# The longest first.
test: all sanitized deb
	$(RUN_TESTS) $(KERNEL) native systemd units

test-native: sanitized-programs
	$(RUN_TESTS) native --pytest $(TESTS)

test-guest: all
	$(RUN_TESTS) $(KERNEL) --pytest $(TESTS)

test-systemd: all deb
	$(RUN_TESTS) systemd --pytest $(TESTS)

# The power-cut tests, with many more rounds than `make check` runs. A round in a guest takes
# some seconds, so the volumes get fewer.
soak: all
	REACHD_BUILD=$(BUILD) REACHD_SOAK_ROUNDS=$(SOAK_ROUNDS) \
		$(PYTHON) -m pytest -q -s tests/scenarios/test_power_cut*.py
	@REACHD_SOAK_ROUNDS=$(SOAK_GUEST_ROUNDS) $(PYTHON) scripts/run_tests.py --build $(BUILD) 7.3 \
		--pytest -s tests/guest/test_volume_power_cuts.py
