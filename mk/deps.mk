# `make deps GOAL...` installs what those goals need; `make deps` alone, what `make test` needs.

NEEDS_check := check
NEEDS_test := check guests deb
NEEDS_soak := check guests
NEEDS_bench := check guests bench
NEEDS_lint := check lint
NEEDS_fuzz := fuzz
NEEDS_deb := deb

DEPS_FOR := $(or $(filter-out deps,$(MAKECMDGOALS)),test)

.PHONY: deps
deps:
	@scripts/deps $(sort build $(foreach goal,$(DEPS_FOR),$(NEEDS_$(goal))))

# Under -j too, the packages come first.
ifneq ($(filter deps,$(MAKECMDGOALS)),)
.NOTPARALLEL:
endif
