# From the project's root:  docker build -f docker/Dockerfile -t fem-epi .
# The FEniCS project's own image.
FROM dolfinx/dolfinx:v0.11.0

COPY pyproject.toml README.md LICENSE /opt/fem_epi/
COPY fem_epi /opt/fem_epi/fem_epi
COPY meshes /opt/fem_epi/meshes
# Without the solver extra: the image has its own DOLFINx, PETSc, SLEPc and MPI.
# hadolint ignore=DL3013
RUN python3 -m pip install --no-cache-dir /opt/fem_epi && fem-epi doctor

WORKDIR /study
CMD ["fem-epi", "--help"]
