"""The first release's name for `fem_epi.models.statement`, which its manual imports."""
