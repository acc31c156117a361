# libFuzzer targets: tests/fuzz/fuzz_NAME.c. `make fuzz` runs each, `make fuzz-NAME` one.

FUZZ_SECONDS ?= 60
FUZZED := $(BUILD)/fuzzed
FUZZ_NAMES := $(patsubst tests/fuzz/fuzz_%.c,%,$(sort $(wildcard tests/fuzz/fuzz_*.c)))
FUZZ_CFLAGS := -O1 -g -fsanitize=fuzzer-no-link,address,undefined -fno-sanitize-recover=all

.PHONY: fuzz fuzz-programs $(FUZZ_NAMES:%=fuzz-%)
.SECONDARY: $(FUZZ_NAMES:%=$(BUILD)/obj/tests/fuzz/fuzz_%.o)

fuzz: $(FUZZ_NAMES:%=fuzz-%)

fuzz-programs:
	+@$(MAKE) --no-print-directory BUILD=$(FUZZED) CC=clang CFLAGS='$(FUZZ_CFLAGS)' \
		$(FUZZ_NAMES:%=$(FUZZED)/fuzz_%)

# The corpus grows from run to run. An input that fails is saved as $(FUZZED)/NAME-crash-*.
$(FUZZ_NAMES:%=fuzz-%): fuzz-%: fuzz-programs
	$(PYTHON) tests/fuzz/seeds.py $* $(FUZZED)/corpus/$*
	ASAN_OPTIONS=quarantine_size_mb=16 $(FUZZED)/fuzz_$* -max_total_time=$(FUZZ_SECONDS) -timeout=20 \
		-verbosity=0 -print_final_stats=1 $(FUZZ_FLAGS) \
		-artifact_prefix=$(FUZZED)/$*- $(FUZZED)/corpus/$*

# The server frees some memory later, which would set off a slow search after most inputs. Leaks
# are still reported at the end.
fuzz-socket: FUZZ_FLAGS := -detect_leaks=0

$(BUILD)/fuzz_policy: FUZZ_LDFLAGS := -Wl,--wrap=user_id_lookup,--wrap=group_id_lookup
$(BUILD)/fuzz_socket: FUZZ_LDFLAGS := -Wl,--wrap=caller_lookup
$(BUILD)/fuzz_topology: $(filter-out %/main.o,$(call objects_of,sim))

$(BUILD)/fuzz_%: $(BUILD)/obj/tests/fuzz/fuzz_%.o $(BUILD)/libreachd.a
	$(call brief,LD) $(LINK) -fsanitize=fuzzer $(FUZZ_LDFLAGS) -o $@ $(filter %.o,$^) $(BUILD)/libreachd.a \
		$(PACKAGE_LIBS) $(LDLIBS)
