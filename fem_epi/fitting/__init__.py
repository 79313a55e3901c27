"""Calibration to counts of cases by region and date."""
