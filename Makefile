# Every target does its own set-up. Needs Python >= 3.11 (override with PYTHON=...) and make.
PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt
# The editable install links each source file, so it is redone when the list of files changes.
FILES := $(shell find core fast reference validation -type f -not -path '*/__pycache__/*' | sort | cksum | cut -d' ' -f1)
LINKED := $(VENV)/linked-$(FILES)
# Without bytecode, each process that a test starts would translate SciPy and CVXPY anew.
unexport PYTHONDONTWRITEBYTECODE

# Install with the extras $(1). That empties the folder of links, where the compiled code is kept,
# so the code is set aside meanwhile. Whatever of it is out of date is never loaded.
define install
@find build -name '*.nbc' 2>/dev/null | tar -cf $(VENV)/compiled.tar -T -
$(PIP) --editable '.$(1)' --config-settings editable_mode=strict
@tar -xf $(VENV)/compiled.tar && rm -f $(VENV)/compiled.tar $(VENV)/linked-*
endef

.PHONY: run docs lessons lesson-outputs compile test test-quick test-oldest lint expected bench bench-search bench-certify bench-constrained bench-objectives bench-stalls bench-batch bench-labels bench-interrupts check-sionna setup setup-all setup-torch clean

run: setup
	$(BIN)/beamee compare

# Each solver is compiled once here, rather than once in each test process.
compile: $(VENV)/extra-dev setup
	$(BIN)/beamee compile

test: compile
	$(BIN)/pytest -n 2 --dist worksteal

test-quick: compile
	$(BIN)/pytest -n 2 --dist worksteal -m "not slow"

# The manual as a site. A broken link, or any other warning, fails the build.
docs: $(VENV)/extra-docs setup
	rm -rf build/site
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs/site --doctree-dir build/doctrees . build/site

# Open every page of the site in Chromium, at two widths. ARGS="--screenshots FOLDER" saves them.
.PHONY: check-site
check-site: $(VENV)/extra-dev docs
	$(BIN)/python tests/site_check.py build/site $(ARGS)

lessons: $(VENV)/extra-lessons setup
	$(BIN)/jupyter-notebook examples $(ARGS)

# Run the lessons and solutions again, and store their results in them.
BOOKS ?= examples/*.ipynb examples/solutions/*.ipynb
lesson-outputs: $(VENV)/extra-dev setup
	$(BIN)/python docs/site/lesson_outputs.py $(BOOKS)

# Both solvers on the lowest version of every dependency that pyproject.toml allows.
OLDEST := .venv-oldest
test-oldest: $(OLDEST)/installed
	rm -rf build/lib
	$(OLDEST)/bin/python -m pip install --quiet --no-deps --force-reinstall .
	$(OLDEST)/bin/pytest -n 2 --dist loadgroup -p no:cacheprovider tests/oldest/smoke.py

$(OLDEST)/installed: pyproject.toml
	$(PYTHON) -m venv --clear $(OLDEST)
	$(OLDEST)/bin/python tests/oldest/lower_bounds.py > $(OLDEST)/requirements.txt
	$(OLDEST)/bin/python -m pip install --quiet --no-compile --requirement $(OLDEST)/requirements.txt pytest pytest-xdist
	@touch $@

lint: $(VENV)/extra-dev setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p beamee

# Both methods on every row of CHANNELS/expected.json.
CHANNELS ?= ../shared/channels
expected: setup
	$(BIN)/python benchmarks/expected.py $(CHANNELS)

# On generated drops, and on those in CHANNELS if there is such a folder.
bench: $(VENV)/extra-bench setup
	rm -rf build/lib
	$(BIN)/python benchmarks/speed.py $(CHANNELS) $(ARGS)

bench-search: setup
	$(BIN)/python benchmarks/search.py $(ARGS)

bench-certify: setup
	$(BIN)/python benchmarks/certify.py $(CHANNELS) $(ARGS)

bench-constrained: setup
	$(BIN)/python benchmarks/constrained.py $(CHANNELS) $(ARGS)

bench-objectives: setup
	$(BIN)/python benchmarks/objectives.py $(CHANNELS) $(ARGS)

bench-stalls: setup
	$(BIN)/python benchmarks/stalls.py $(ARGS)

bench-batch: setup
	$(BIN)/python benchmarks/batch.py $(ARGS)

# ARGS is the number of drops. The default, 10,000, takes about a quarter of an hour.
bench-labels: setup
	$(BIN)/python benchmarks/labels.py $(ARGS)

# Sionna brings TensorFlow, so this has an environment of its own and is no part of CI.
check-sionna:
	$(PYTHON) -m venv .venv-sionna
	rm -rf build/lib
	.venv-sionna/bin/python -m pip install --quiet sionna-no-rt==1.2.2 .
	.venv-sionna/bin/python benchmarks/sionna_check.py

bench-interrupts: setup
	$(BIN)/python benchmarks/interrupts.py $(ARGS)

setup: $(LINKED)

# What the tests, the site and the lessons need, in one install.
ALL_EXTRAS := dev,docs,lessons
setup-all: | $(BIN)/python
	$(call install,[$(ALL_EXTRAS)])
	@touch $(VENV)/extra-dev $(VENV)/extra-docs $(VENV)/extra-lessons $(LINKED)

# For docs/guides/learned.md and its test. PyTorch is no dependency of beamee.
setup-torch: setup
	$(PIP) torch

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "beamee needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(LINKED): pyproject.toml constraints.txt | $(BIN)/python
	$(call install)
	@touch $@

$(VENV)/extra-%: pyproject.toml constraints.txt | $(BIN)/python
	$(call install,[$*])
	@touch $@ $(LINKED)

clean:
	rm -rf $(VENV) $(OLDEST) .venv-sionna build dist *.egg-info
