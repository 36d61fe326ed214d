PYTHON ?= python3
VENV ?= .venv
SEED ?= 0
COUNT ?= 500
BIN := $(VENV)/bin
PIP_INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check
KERNELS := setup.py $(wildcard scaler/kernels/*.[ch] scaler/kernels/*/*.[ch])
PORTABLE := tests/pipeline/portable
C_FILES := $(shell find scaler tests benchmarks docs -name '*.[ch]')
# Each version lays code out in its own way. This is Debian 12's.
CLANG_FORMAT ?= clang-format-14

# The tests start hundreds of processes, and each would compile its imports again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-quick lint lint-platforms format test-sanitized test-avx512 test-arm test-arm-main-job \
	wheels test-wheels test-windows test-portable test-packaging test-floors \
	docs bench sweep sweep-files sweep-recorder sweep-wire sweep-motion \
	soak clean

demo: $(VENV)/installed-base
	$(BIN)/scaler-pipe configs/demo.yaml

test: $(VENV)/installed-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 3 --dist worksteal --durations 10

# tests/quick.py stops each test that asks for a socket or a child process.
test-quick: $(VENV)/installed-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -p tests.quick -m "not slow" --quiet \
		--numprocesses 2 --dist worksteal --durations 5

lint: $(VENV)/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(CLANG_FORMAT) --dry-run --Werror $(C_FILES)

# Finds a call that another system lacks.
lint-platforms: $(VENV)/installed-lint
	$(BIN)/mypy --platform win32 --cache-dir build/mypy/win32
	$(BIN)/mypy --platform darwin --cache-dir build/mypy/darwin

format: $(VENV)/installed-lint
	$(BIN)/ruff format .
	$(CLANG_FORMAT) -i $(C_FILES)

test-sanitized: $(VENV)/installed-test
	tests/sanitized.sh $(BIN)/python --numprocesses 2 --dist worksteal

test-avx512: $(VENV)/installed-test
	tests/avx512/run.sh $(BIN)/python --numprocesses 2 --dist worksteal

test-arm: $(VENV)/installed-test
	tests/arm/run.sh $(BIN)/python

test-arm-main-job: $(VENV)/installed-test
	tests/arm/run.sh $(BIN)/python main-job

# TARGETS picks some of those in tools/wheels.py.
wheels: $(VENV)/requirements-wheels
	SCALER_STRICT_BUILD=1 $(BIN)/python -m tools.wheels $(TARGETS)

test-wheels: wheels $(VENV)/installed-test
	tests/wheels.sh $(BIN)/python

test-windows: TARGETS = windows
test-windows: wheels $(VENV)/installed-test
	tests/windows/run.sh $(BIN)/python $(SLICE:%=--slice)

# As near to macOS as Linux comes.
test-portable: $(VENV)/installed-test
	PYTHONPATH=$(CURDIR)/$(PORTABLE)/without_linux OPENBLAS_NUM_THREADS=1 \
		$(BIN)/pytest --numprocesses 2 --dist worksteal $(PORTABLE) \
		$(if $(SLICE),,-k 'not shm' $(shell grep -h ^tests/pipeline $(PORTABLE)/*.txt))

test-packaging: $(VENV)/installed-test
	tests/packaging.sh $(BIN)/python $(OTHER_PYTHONS)

test-floors: | $(BIN)/python
	tests/floors.sh $(BIN)/python

docs: $(VENV)/installed-test
	$(BIN)/python -m docs.generate

bench: $(VENV)/installed-bench
	$(BIN)/python -m benchmarks

sweep: sweep-files sweep-recorder sweep-wire sweep-motion

sweep-files: $(VENV)/installed-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m tests.pipeline.clips $(SEED) $(COUNT) $(FILES)

sweep-recorder: $(VENV)/installed-test
	$(BIN)/python -m tests.pipeline.sweep simulated $(SEED) $(COUNT)

sweep-wire: $(VENV)/installed-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m tests.pipeline.wire.sweep $(SEED) $(COUNT)

sweep-motion: $(VENV)/installed-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m tests.pipeline.events $(SEED) $(COUNT)

soak: $(VENV)/installed-test
	$(BIN)/python -m tests.pipeline.sweep real $(SEED) 50
	$(BIN)/python -m benchmarks.soak

clean:
	rm -rf $(VENV) build dist demo.y4m demo.csv *.egg-info scaler/*.so

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# The kernels compile while the dependencies download. Neither pip looks at the other's packages.
$(VENV)/installed-%: pyproject.toml $(KERNELS) | $(BIN)/python
	@echo "Installing into $(VENV), which takes about a minute the first time"
	@$(MAKE) --silent --jobs 2 $(VENV)/built $(VENV)/requirements-$*
	@touch $@

# An editable install builds the extension inside scaler/, so that folder cannot shadow it.
$(VENV)/built: pyproject.toml $(KERNELS) | $(BIN)/python
	$(PIP_INSTALL) --no-deps --ignore-installed --editable .
	touch $@

$(VENV)/requirements-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -c 'import tomllib; p = tomllib.load(open("$<", "rb"))["project"]; \
		print(*p["dependencies"], *p["optional-dependencies"].get("$*", []), sep="\n")' >$@.txt
	$(PIP_INSTALL) --no-compile --no-warn-conflicts --requirement $@.txt
	touch $@
