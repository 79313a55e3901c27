"""Untidy roads and borders to a plane drawing that meshes well."""
