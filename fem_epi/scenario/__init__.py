"""A TOML scenario to the objects of the Python API."""
