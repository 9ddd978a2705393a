"""Checks that need no second engine: change a flow in a known way, and the answer must follow."""
