"""Every command sequence up to a depth, over a small alphabet."""
