"""ParaView files, tables, pictures, the report and checkpoints."""
