"""Nonlocal contact: the integral of a kernel against a field, as a distributed operator."""
