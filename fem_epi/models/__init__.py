"""One short file per model: parameters, weak forms and flows."""
