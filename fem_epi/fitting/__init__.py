"""Calibration to counts of cases, or to first detections, by region."""
