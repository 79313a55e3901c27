"""Fitting to counts of cases by region and date."""
