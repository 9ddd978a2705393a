"""What all compiled code uses: decorators, the compile cache, record layouts and codes."""
