"""A System to PETSc's TS and SNES and SLEPc's EPS. No model is known by name."""
