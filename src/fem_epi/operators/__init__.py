"""A Domain to discrete operators: nodes, lumped mass, movement, flows, kernels and age grids."""
