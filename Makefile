# Every target sets up what it needs in .venv, including an MPI library.
PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready
PYTEST := $(BIN)/python -m pytest -q -n 2 --dist loadgroup

.PHONY: demo test test-slow test-open-mpi test-lowest lint

demo: $(READY)
	$(BIN)/mpirun -n 2 $(BIN)/python -m lstpf_mpi demo

test: $(READY)
	$(PYTEST) -m "not slow"

# Killed runs, fresh installations, other CPUs and many mocks.
test-slow: $(READY)
	$(PYTEST) -m slow

# The tests with real ranks again, under the system's Open MPI.
test-open-mpi: $(READY)
	MPI4PY_LIBMPI=libmpi.so.40 LSTPF_MPIRUN=mpirun.openmpi $(PYTEST) -m "mpi and not slow"

# The demo, the engines and every format, with the lowest versions that setup.cfg allows.
test-lowest:
	PYTHON=$(PYTHON) .ci/lowest

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

$(READY): setup.cfg pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[mpich,test,dev]"
	$(BIN)/python -m compileall -q lstpf_mpi
	touch $@
