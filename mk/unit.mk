# Unit tests: tests/unit/FOLDER/test_NAME.c mirrors src/FOLDER and is one cmocka program. Other C
# files under tests/unit are shared fixtures.

SANITIZED := $(BUILD)/sanitized
SANITIZED_MAKE = $(MAKE) --no-print-directory BUILD=$(SANITIZED) \
	CFLAGS='-O1 -g -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer'

UNIT_SOURCES := $(sort $(wildcard tests/unit/*/test_*.c))
UNIT_FIXTURES := $(filter-out $(UNIT_SOURCES),$(sort $(wildcard tests/unit/*/*.c)))
UNIT_PROGRAMS := $(UNIT_SOURCES:tests/unit/%.c=$(BUILD)/unit/%)

.PHONY: unit-programs sanitized
.SECONDARY: $(UNIT_SOURCES:%.c=$(BUILD)/obj/%.o)

unit-programs: $(UNIT_PROGRAMS)

# The programs and the unit tests, under AddressSanitizer and UndefinedBehaviorSanitizer.
sanitized:
	+@$(SANITIZED_MAKE) all unit-programs

$(SANITIZED)/%: FORCE
	+@$(SANITIZED_MAKE) $@
FORCE:

$(BUILD)/obj/tests/%.o: PROJECT_CPPFLAGS += -Isrc -Itests/unit

$(BUILD)/libfixtures.a: $(UNIT_FIXTURES:%.c=$(BUILD)/obj/%.o)
	@mkdir -p $(@D)
	@rm -f $@
	$(call brief,AR) $(AR) qcs $@ $^

$(BUILD)/unit/%: $(BUILD)/obj/tests/unit/%.o $(BUILD)/libfixtures.a $(BUILD)/libreachd.a
	@mkdir -p $(@D)
	$(call brief,LD) $(LINK) -o $@ $^ $(PACKAGE_LIBS) -lcmocka $(LDLIBS)
