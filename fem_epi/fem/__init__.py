"""Elements, nodes, forms and coefficients on a Domain."""
