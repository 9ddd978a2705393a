"""Flow files: reading commands as people save them, and writing flows, trades and books."""
