"""Tables, ParaView files, GIS files and checkpoints."""
