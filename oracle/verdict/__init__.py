"""The result of a run: what was compared, in what time, and whether that is enough to pass."""
