# Run from the project's root. These variables choose what is installed, as in `make BUILD=wheel install`.

VENV = .venv
# conda or wheel. The default is conda where micromamba, mamba or conda is on PATH and PYTHON is not set.
BUILD =
# With conda: 0.10 and openmpi replace what environment.yml names.
DOLFINX =
MPI =

RANKS ?= 2
# Where the tests keep the other builds of DOLFINx.
BUILDS = .builds
DEBIAN_ROOT = $(BUILDS)/debian

BIN := $(VENV)/bin
READY := $(VENV)/.installed$(BUILD)$(DOLFINX)$(MPI)
PYTEST := $(BIN)/python -m pytest -q
# The tests that reach each call into DOLFINx, PETSc, SLEPc and Gmsh.
SHORT := tests/test_every_build.py tests/test_every_build_files.py \
    tests/solvers/test_fallback.py tests/solvers/test_local_factor.py

export OMP_NUM_THREADS ?= 1

.PHONY: help demo install docs docs-pictures lint bench bench-all
.PHONY: test test-slow test-short test-builds test-wheel test-openmpi test-0.10
.PHONY: test-debian test-slurm test-network

help:
	@echo "make demo          simulate an epidemic on the map that ships with the project, into results/demo"
	@echo "make install       build .venv with DOLFINx, PETSc, SLEPc and MPI; BUILD=conda or BUILD=wheel"
	@echo "make docs          build the manual into build/docs; docs-pictures draws the tutorial's pictures again"
	@echo "make test          run the tests, then the parallel ones on 2 and 3 ranks"
	@echo "make test-slow     run the slow tests: docs, demos, ParaView, Chromium, packaging"
	@echo "make test-builds   run a short set on the wheel, on Open MPI and on DOLFINx 0.10"
	@echo "make test-debian   run the tests on Debian's own DOLFINx; needs root"
	@echo "make test-slurm    run docker/run.slurm under a private Slurm; needs root"
	@echo "make test-network  run two ranks over TCP between two network namespaces; needs root"
	@echo "make lint          run ruff and mypy"
	@echo "make bench         time whole runs beside FreeFEM and the first release; ARGS=--help lists the rows"
	@echo "make bench-all     run every script in benchmarks/; ARGS=--quick for small sizes"

install: $(READY)

$(READY): pyproject.toml constraints.txt environment.yml
	@scripts/make-environment "$(VENV)" "$(BUILD)" "$(DOLFINX)" "$(MPI)"
	@touch $@ $(VENV)/.installed

results/demo-study/scenario.toml: | $(READY)
	$(BIN)/fem-epi init map $(@D)

demo: $(READY) results/demo-study/scenario.toml
	$(BIN)/mpiexec -n $(RANKS) $(BIN)/fem-epi run results/demo-study/scenario.toml -o results/demo --force

docs: $(READY)
	$(BIN)/python docs/site/reference.py
	$(BIN)/python -m sphinx --quiet --fail-on-warning --fresh-env -c docs/site -d build/doctrees docs build/docs
	@echo "Open build/docs/index.html"

docs-pictures: $(READY)
	$(BIN)/python docs/site/tutorial_pictures.py

# Ranks spin while they wait, which doubles the time where they outnumber the cores.
TESTS := test test-slow test-short test-builds test-debian test-slurm test-network
$(TESTS): export MPIR_CVAR_CH4_PROGRESS_THROTTLE = 1
$(TESTS): export MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT = 30
$(TESTS): export OMPI_MCA_mpi_yield_when_idle = 1
# Open MPI refuses root, and more ranks than cores, and would bind every job to the same cores.
$(TESTS): export OMPI_ALLOW_RUN_AS_ROOT = 1
$(TESTS): export OMPI_ALLOW_RUN_AS_ROOT_CONFIRM = 1
$(TESTS): export PRTE_MCA_rmaps_default_mapping_policy = :oversubscribe
$(TESTS): export PRTE_MCA_hwloc_default_binding_policy = none

# $(call on_ranks,COUNTS,ARGUMENTS OF PYTEST)
on_ranks = for ranks in $(1); do \
	    MPIEXEC_TIMEOUT=900 $(BIN)/mpiexec -n $$ranks $(PYTEST) -p no:cacheprovider $(2) </dev/null || exit; \
	done

test: $(READY)
	$(PYTEST) -n auto --maxprocesses 8 --dist worksteal -m 'not slow'
	$(call on_ranks,2 3,-m parallel)

test-slow: $(READY)
	$(PYTEST) -n auto --maxprocesses 8 --dist worksteal -m slow --durations 10

# On an empty cache, so that this build's own Gmsh and compiler do the work.
test-short: $(READY)
	$(BIN)/fem-epi doctor
	export FEM_EPI_CACHE=$$(mktemp -d) && trap 'rm -rf "$$FEM_EPI_CACHE"' EXIT && $(call on_ranks,1 2,$(SHORT))

test-builds: $(READY) test-wheel test-openmpi test-0.10
	OTHER_BUILDS="$(addprefix $(BUILDS)/,wheel openmpi 0.10)" $(PYTEST) tests/same_totals.py
test-wheel:
	$(MAKE) VENV=$(BUILDS)/wheel BUILD=wheel test-short
test-openmpi:
	$(MAKE) VENV=$(BUILDS)/openmpi BUILD=conda MPI=openmpi test-short
test-0.10:
	$(MAKE) VENV=$(BUILDS)/0.10 BUILD=conda DOLFINX=0.10 test-short

# Inside, /venv is ready. TARGET=test-short runs less.
test-debian:
	scripts/on-debian $(DEBIAN_ROOT) make VENV=/venv READY= $(or $(TARGET),test)

# Each runs in namespaces of its own: it reaches no real network, and leaves no process or file behind.
ISOLATED := unshare --net --mount --uts --pid --fork --kill-child --mount-proc

test-slurm: $(READY)
	@scripts/system-packages iproute2 slurmctld slurmd slurm-client
	$(ISOLATED) $(PYTEST) tests/clusters/slurm.py

test-network: $(READY)
	@scripts/system-packages iproute2
	$(ISOLATED) $(PYTEST) tests/clusters/two_hosts.py

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(READY)
	$(BIN)/python benchmarks/table.py $(ARGS)

bench-all: $(READY)
	status=0; for script in benchmarks/[!_]*.py; do \
	    echo "== $$script"; $(BIN)/python $$script $(ARGS) || status=1; \
	done; exit $$status
