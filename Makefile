PYTHON ?= python3
BIN := .venv/bin
# Stamps: .venv holds irshw alone, or irshw with the development tools.
INSTALLED := .venv/.installed
READY := .venv/.ready
PYTEST := $(BIN)/pytest -q -n 3 --dist worksteal

# The work is many small matrices, for which BLAS threads only get in each other's way.
export OPENBLAS_NUM_THREADS := 1
# The tests start hundreds of processes, and without cached bytecode each would compile irshw anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow lint bench faults firmware wine

demo: $(or $(wildcard $(READY)),$(INSTALLED))
	$(BIN)/irshw calibrate --rig sim
	$(BIN)/irshw beamform --rig sim

test: $(READY)
	$(PYTEST) -m 'not slow'

test-slow: $(READY)
	$(PYTEST) -m slow

lint: $(READY) node_modules/.ready
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/mypy --platform win32 --cache-dir .mypy_cache/win32
	$(BIN)/lint-imports
	npm run --silent lint

node_modules/.ready: package.json
	npm install --silent --no-audit --no-fund
	touch $@

# A folder of real labs' logs to cross-validate, if there is one. None ships with the project.
LOGS ?= $(wildcard ../shared/data)
BENCHMARKS ?= $(filter-out %/harness.py %/benches.py %/nec.py %/fit_log.py %/real_array.py,$(wildcard benchmarks/*.py))
bench: $(READY)
	$(BIN)/pip install --quiet --editable '.[dev,bench]'
	@missed=0; for script in $(BENCHMARKS) benchmarks/fit_log.py\ $(LOGS) benchmarks/real_array.py\ $(LOGS); do \
		$(BIN)/python $$script || missed=1; \
	done; exit $$missed

RUNS ?= 1000
faults: $(READY)
	$(BIN)/python tests/campaign.py $(RUNS) $(ONLY)

# Needs the Debian packages wine and wine64, and micromamba for a Windows build of Python.
WINE := build/wine
wine: $(READY) $(WINE)/.ready
	$(BIN)/pytest -q tests/system/under_wine.py

# The newest NumPy and pydantic call into parts of Windows that Wine 8 lacks.
$(WINE)/.ready: pyproject.toml | $(READY)
	rm -rf $(WINE)
	micromamba create --quiet --yes --prefix $(abspath $(WINE))/python --platform win-64 \
		--override-channels --channel conda-forge python=3.11
	$(BIN)/pip install --quiet --no-compile --no-warn-conflicts --target $(WINE)/python/Lib/site-packages \
		--platform win_amd64 --python-version 3.11 --only-binary=:all: \
		. colorama numpy==2.0.2 pydantic==2.7.0 fastapi==0.115.0
	touch $@

firmware:
	$(MAKE) -C firmware_protocol

$(READY): EXTRAS := [dev]
$(INSTALLED) $(READY): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.$(EXTRAS)'
	touch $@
