PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed
PRODUCT := .venv/product-installed
TYPES := build/types

.PHONY: install demo docs test quick services pins lint types imports check

install: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@ $(PRODUCT)

# Without the tools for development.
$(PRODUCT): pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable .
	touch $@

demo: $(PRODUCT)
	$(BIN)/breathtalk demo

# In the folders' order, the slowest files start first. Those often wait, which leaves room for a third process.
test: install
	$(BIN)/pytest --numprocesses 3 --dist loadfile --no-loadscope-reorder

quick: install
	$(BIN)/pytest --numprocesses 2 --dist loadfile -m "not slow"

# Against a real SLURM and a real S3 server, in a network that has only loopback. It needs root.
services: install
	unshare --net --uts --pid --fork --kill-child --mount-proc sh -ec '\
		hostname localhost; ip link set lo up; ip address add 127.0.0.2/8 dev lo; \
		REAL_SERVICES=1 $(BIN)/pytest tests/services $(ARGS)'

# Records the reference results of the steps whose version was raised.
pins: install
	RECORD_PINS=1 $(BIN)/pytest --exitfirst tests/released/test_versions.py

# Writes the manual's generated pages afresh.
docs: install
	$(BIN)/python -m breathtalk.reference docs
	$(BIN)/python -m breathtalk.schemas.findings.reference docs/findings.md
	$(BIN)/python -m breathtalk.schemas.settings.reference docs/settings.md
	$(BIN)/python -m breathtalk.schemas.tables.dictionary docs/tables.md

check: lint types imports

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

# mypy and import-linter can't follow setuptools' folder mapping, so they read a linked tree.
$(TYPES): FORCE
	mkdir -p $@/breathtalk
	find $@/breathtalk -maxdepth 1 -xtype l -delete
	for path in breathtalk/* flows tasks catalog schemas; do ln -sfn "$(CURDIR)/$$path" "$@/breathtalk/$${path##*/}"; done

types: install $(TYPES)
	cd $(TYPES) && ../../$(BIN)/mypy --config-file ../../pyproject.toml -p breathtalk

imports: install $(TYPES)
	cd $(TYPES) && ../../$(BIN)/lint-imports --config ../../pyproject.toml --no-cache

FORCE:
