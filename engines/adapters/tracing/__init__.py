"""Finds out which lines of an engine's source run. Start with `open_tracer` in tracer.py."""
