"""Saved failures: the case file, the folder that holds them, and how one is made and replayed."""
