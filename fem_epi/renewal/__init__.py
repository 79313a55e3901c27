"""The integral over age and space in the renewal equation."""
