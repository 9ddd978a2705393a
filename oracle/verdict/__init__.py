"""What a run comes to: what was compared, in what time, and whether that is enough to pass."""
