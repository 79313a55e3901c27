"""How an epidemic ends, without time stepping."""
