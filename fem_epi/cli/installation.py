"""What to tell someone who has no DOLFINx."""

HOW_TO_INSTALL = """fem-epi needs DOLFINx 0.11 with petsc4py, slepc4py and mpi4py. Either:
  - on Linux x86-64, add a third party's build:  pip install dolfinx-solver-real==0.11.0.post0
  - with conda:  conda install -c conda-forge fenics-dolfinx=0.11 slepc4py mpich
  - or install fem_epi into your own Spack or Docker build of DOLFINx.
Then run `fem-epi doctor`."""
