# Each target sets up what it needs in .venv. Nothing is installed outside this folder, except by `install`.

PYTHON ?= $(firstword $(foreach name,python3.11 python3,$(shell command -v $(name))) python3)
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
INPUTS := pyproject.toml constraints.txt
# pyspark is large, and of no use without Java. The tests that need it skip.
SPARK := $(if $(shell command -v java),.venv/with-spark)
# The extra "fleet" is only an etcd, for a machine that has none.
ETCD := $(or $(BOOSTD_ETCD_BIN),$(shell command -v etcd))
KERNEL ?= 6.1

.PHONY: help demo demo-watts demo-spark demo-fleet test test-kernel lint install uninstall clean

help: ## List the targets
	@sed -n 's/^\([a-z-]*\):.*## /\1\t/p' Makefile | expand -t 13

demo: .venv/with-boostd ## Twelve applications on simulated RAPL, for a minute (ARGS="--rounds 100")
	@$(BIN)/boostd demo $(ARGS)

demo-watts: .venv/with-boostd ## The same at any wattage, beside the even split
	@$(BIN)/boostd demo --watts $(ARGS)

demo-spark: .venv/with-spark ## Three real Spark applications; needs Java 17
	@$(BIN)/boostd demo --spark $(ARGS)

demo-fleet: .venv/with-$(if $(ETCD),boostd,fleet) ## A real etcd and six simulated hosts
	@$(BIN)/boostd demo --fleet $(ARGS)

test: .venv/with-dev $(SPARK) ## Run the tests (ARGS="-k store")
	@$(BIN)/python -m compileall -q boostd # tests start boostd hundreds of times, perhaps unable to cache
	$(BIN)/python -m pytest --numprocesses 4 --dist loadfile --no-loadscope-reorder $(ARGS)

test-kernel: .venv/with-dev ## The tests on Linux's own RAPL driver, under QEMU; needs root (KERNEL=6.12)
	$(BIN)/python -m pytest tests/kernel --kernel $(KERNEL) $(ARGS)

lint: .venv/with-dev ## ruff, mypy and the import floors
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install: ## Install the systemd service; needs root (see docs/operators/install.md)
	systemd/install.sh $(ARGS)

uninstall: ## Remove the service and restore the original limits; needs root
	systemd/uninstall.sh $(ARGS)

clean: ## Remove .venv and the caches
	rm -rf .venv .hypothesis .import_linter_cache .mypy_cache .pytest_cache .ruff_cache

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "boostd needs Python 3.11 or later. Name one with PYTHON=.")'
	$(PYTHON) -m venv .venv

.venv/with-boostd: $(INPUTS) | $(BIN)/pip
	@echo "Installing boostd into .venv ..."
	@$(INSTALL) --editable .
	@touch $@

.venv/with-dev: $(INPUTS) | $(BIN)/pip
	@echo "Installing boostd and its test tools into .venv ..."
	@$(INSTALL) --editable '.[lab,fleet,dev]'
	@touch $@ .venv/with-boostd .venv/with-fleet

.venv/with-%: $(INPUTS) | $(BIN)/pip
	@echo "Installing boostd and its extra \"$*\" into .venv ..."
	@$(INSTALL) --editable '.[$*]'
	@touch $@
