"""What a command means in the book that it meets, as a set of features.

The features have three uses: keeping inside an engine's limits, steering around a known
bug, and saying what a run reached.
"""
