"""The unbounded half-plane with a road along its edge, from its dispersion relation."""
