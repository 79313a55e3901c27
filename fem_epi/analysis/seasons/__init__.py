"""Rates that repeat in time: Floquet exponents, and R0 after Bacaer and Guernaoui (2006)."""
