"""Thresholds, speeds, final states, waves and fitting."""
