"""Travelling and pulsating waves, from any model's statement."""

from fem_epi.analysis.waves.travelling import travelling_wave

__all__ = ["travelling_wave"]
