"""Trips and commuting between places: a diagonal term, and one whose rank is the number of places."""
