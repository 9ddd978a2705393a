"""The pytest plugin, the suite that it runs, and the Hypothesis state machine."""
