# `make lint` checks the whole tree, `make lint FILES='src/copy tests/unit/unit.h'` a part of it.

PYTHON := /usr/bin/python3
JOBS ?= $(shell nproc)

FILES ?= $(wildcard .ci ansible bench completions include scripts src tests)
LINT_FILES = $(sort $(shell find $(FILES) -type f -not -path '*/__pycache__/*'))
LINT_C = $(filter %.c %.h,$(LINT_FILES))
LINT_PYTHON = $(filter %.py,$(LINT_FILES))
LINT_SHELL = $(shell grep -lE '^(.!/bin/(ba)?sh|.!/usr/bin/env bash|. shellcheck shell=)' \
	/dev/null $(filter-out %.py,$(LINT_FILES)))
LINT_FLAGS = $(PROJECT_CPPFLAGS) -Isrc -Itests/unit $(PACKAGE_CFLAGS) $(PROJECT_CFLAGS)
# Runs the command $1 on the files $2, if there are any.
lint_with = $(if $(strip $2),@$1 $2)

.PHONY: lint lint-all lint-format lint-layers lint-circles lint-shell lint-python lint-types
lint:
	+@$(MAKE) --no-print-directory -k -j$(JOBS) -Otarget lint-all
	@echo "lint: clean"

ifeq ($(MAKECMDGOALS),lint-all)
lint-all: lint-format lint-layers lint-shell lint-python lint-types \
	$(if $(filter src,$(FILES)),lint-circles) $(addprefix lint-c/,$(filter %.c,$(LINT_C)))
endif

lint-format:
	$(call lint_with,clang-format --dry-run --Werror,$(LINT_C))

lint-layers:
	$(call lint_with,$(PYTHON) scripts/check_layers.py '$(LAYERS)',$(LINT_C))

lint-circles: $(call objects_of,daemon $(LAYERS))
	@$(PYTHON) scripts/check_circles.py $^

lint-shell:
	$(call lint_with,shellcheck -x,$(LINT_SHELL))

lint-python:
	$(call lint_with,$(PYTHON) -m flake8,$(LINT_PYTHON))

# Benchmarks call the tests' harness, which has no annotations.
lint-types:
	$(call lint_with,MYPYPATH=scripts:tests $(PYTHON) -m mypy --strict --follow-imports=silent \
		--allow-untyped-calls --cache-dir=$(BUILD)/mypy,$(filter-out tests/% ansible/%,$(LINT_PYTHON)))
	$(call lint_with,MYPYPATH=ansible $(PYTHON) -m mypy --strict --ignore-missing-imports \
		--explicit-package-bases --cache-dir=$(BUILD)/mypy,$(filter ansible/%,$(LINT_PYTHON)))

# Some of the compiler's warnings need the optimizer. The analyzer's budget keeps a run short.
lint-c/%: %
	@$(CC) $(LINT_FLAGS) -O2 -Werror -S -o /dev/null $<
	@clang-tidy --quiet $< -- $(LINT_FLAGS) -fno-caret-diagnostics \
		-Xclang -analyzer-config -Xclang max-nodes=20000
