"""A discretised model to PETSc TS and SNES and SLEPc EPS. Knows no model by name."""
