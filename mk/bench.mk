# `make bench` runs every benchmark, and `make bench ONLY='files tcp'` some. `make bench-page` then
# rewrites the figures of docs/performance.md.

BENCH_SOURCES := $(sort $(wildcard bench/*.c))
BENCH_PROGRAMS := $(BENCH_SOURCES:bench/%.c=$(BUILD)/bench/%)

.PHONY: bench bench-page bench-programs
.SECONDARY: $(BENCH_SOURCES:%.c=$(BUILD)/obj/%.o)

bench-programs: all $(BENCH_PROGRAMS)

bench: bench-programs
	@REACHD_BUILD=$(BUILD) $(PYTHON) bench/run.py $(ONLY)

bench-page:
	@REACHD_BUILD=$(BUILD) $(PYTHON) bench/run.py --page

$(BUILD)/obj/bench/%.o: PROJECT_CPPFLAGS += -Isrc -Itests/unit

$(BUILD)/bench/%: $(BUILD)/obj/bench/%.o $(BUILD)/libfixtures.a $(BUILD)/libreachd.a
	@mkdir -p $(@D)
	$(call brief,LD) $(LINK) -o $@ $^ $(PACKAGE_LIBS) $(LDLIBS)
