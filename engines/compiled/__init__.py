"""What all compiled code stands on: decorators, the compile cache, record layouts and codes."""
