"""Turns a failing flow into the simplest one that still fails in the same way."""
