# The FEniCS project's build of DOLFINx, which `make` installs into .venv. The other libraries come from pip.
name: fem-epi
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.12
  - fenics-dolfinx=0.11
  - petsc=*=real*
  - slepc4py
  - mpich
  - python-gmsh
  - pip
