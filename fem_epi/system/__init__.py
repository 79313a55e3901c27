"""A model on a domain: X' is the sum of its terms, and events change X or the rates."""
