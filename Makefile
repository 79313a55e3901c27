# Run from the project's root. `make PYTHON=/path/to/python` chooses the Python that builds .venv.

BIN := .venv/bin
READY := .venv/.installed
RANKS ?= 2
PYTEST := $(BIN)/python -m pytest -q

export OMP_NUM_THREADS ?= 1

.PHONY: help demo install test test-slow lint bench

help:
	@echo "make demo       simulate an epidemic on the map that ships with the project, into results/demo"
	@echo "make install    build .venv with DOLFINx, PETSc, SLEPc and MPI"
	@echo "make test       run the tests, then the parallel ones on 2 and 3 ranks"
	@echo "make test-slow  run the slow tests: docs, demos, ParaView, Chromium, packaging"
	@echo "make lint       run ruff and mypy"
	@echo "make bench      run the benchmarks; ARGS=--quick for small sizes"

install: $(READY)

$(READY): pyproject.toml constraints.txt
	@scripts/system-packages
	@test -x $(BIN)/pip || { python=$${PYTHON:-$$(scripts/find-python)} && "$$python" -m venv .venv; }
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[solver,osm,dev]'
	$(BIN)/python -m compileall -q fem_epi
	@touch $@

results/demo-study/scenario.toml: | $(READY)
	$(BIN)/fem-epi init map $(@D)

demo: $(READY) results/demo-study/scenario.toml
	$(BIN)/mpiexec -n $(RANKS) $(BIN)/fem-epi run results/demo-study/scenario.toml -o results/demo --force

# MPICH's ranks spin while they wait, which doubles the time where they outnumber the cores.
test: export MPIR_CVAR_CH4_PROGRESS_THROTTLE = 1
test: export MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT = 30
test: $(READY)
	$(PYTEST) -n auto --maxprocesses 8 --dist worksteal -m 'not slow'
	for ranks in 2 3; do \
	    MPIEXEC_TIMEOUT=900 $(BIN)/mpiexec -n $$ranks $(BIN)/python -m pytest -q \
	        -p no:cacheprovider -m parallel </dev/null || exit; \
	done

test-slow: $(READY)
	$(PYTEST) -n auto --maxprocesses 8 --dist worksteal -m slow --durations 10

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(READY)
	$(BIN)/python -m compileall -q fem_epi
	status=0; for script in benchmarks/[!_]*.py; do \
	    echo "== $$script"; $(BIN)/python $$script $(ARGS) || status=1; \
	done; exit $$status
