"""Age as a further dimension of a compartment."""
