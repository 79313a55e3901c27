"""Thresholds, speeds, final states and waves, without time stepping."""
