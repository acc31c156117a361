# Builds the programs. Each further job (tests, packages, benchmarks) has its file under mk/.

BUILD ?= build
CFLAGS ?= -O2 -g
PKG_CONFIG ?= pkg-config
VERSION := 0.2.0

PACKAGES := devmapper liburing libnvme yaml-0.1 json-c sqlite3 libsystemd libkeyutils libssl libcrypto libisal \
	blkid fdisk uuid libnbd
PROJECT_CPPFLAGS := -D_GNU_SOURCE -DREACHD_VERSION='"$(VERSION)"' -Iinclude
PROJECT_CFLAGS := -std=gnu11 -pthread -Wall -Wextra -Wshadow -Wformat=2 -Wstrict-prototypes \
	-Wmissing-prototypes
# Each is worked out once, at its first use, so that `make deps all` sees what `deps` installs.
once = $(eval $1 := $$(shell $2))$($1)
PACKAGE_CFLAGS = $(call once,PACKAGE_CFLAGS,$(PKG_CONFIG) --cflags $(PACKAGES))
PACKAGE_LIBS = $(call once,PACKAGE_LIBS,$(PKG_CONFIG) --libs $(PACKAGES) && echo -lev -lm)

# Put before a command, this prints the word $1 and the target in its place. V=1 prints the command.
brief = $(if $(filter 1,$(V)),,@$(if $(findstring s,$(firstword -$(MAKEFLAGS))),,echo '$1 $@';))

COMPILE = $(CC) $(PROJECT_CPPFLAGS) $(PACKAGE_CFLAGS) $(CPPFLAGS) $(PROJECT_CFLAGS) $(CFLAGS)
LINK = $(CC) -pthread $(CFLAGS) -Wl,--as-needed $(LDFLAGS)

# A folder includes only the folders after it.
LAYERS := control jobs policy plan copy targets topology transport nvme base

objects_of = $(patsubst %.c,$(BUILD)/obj/%.o,$(sort $(wildcard $(1:%=src/%/*.c) $(1:%=src/%/*/*.c))))

PROGRAMS := $(addprefix $(BUILD)/,reachd reachctl reachctl-local reachsim)

.PHONY: all clean
all: $(PROGRAMS)

$(BUILD)/reachd: $(call objects_of,daemon)
$(BUILD)/reachctl: $(filter-out $(call objects_of,ctl/local ctl/clone),$(call objects_of,ctl))
$(BUILD)/reachctl-local: $(filter-out %/forward.o,$(call objects_of,ctl))
$(BUILD)/reachsim: $(call objects_of,sim)
$(PROGRAMS): $(BUILD)/libreachd.a
	$(call brief,LD) $(LINK) -o $@ $(filter %.o,$^) $(BUILD)/libreachd.a $(PACKAGE_LIBS) $(LDLIBS)

$(BUILD)/libreachd.a: $(call objects_of,$(LAYERS))
	@rm -f $@
	$(call brief,AR) $(AR) qcs $@ $^

$(BUILD)/obj/%.o: %.c
	@mkdir -p $(@D)
	$(call brief,CC) $(COMPILE) -MMD -MP -c -o $@ $<

clean:
	rm -rf $(BUILD)

include $(sort $(wildcard mk/*.mk))
-include $(shell find $(BUILD)/obj -name '*.d' 2>/dev/null)
